"""ArUco and AprilTag markers: finding them and drawing them."""

import cv2
import numpy as np
from numpy.typing import NDArray

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.detectors.detection import Detection, Detector
from aoi_nodes.sensors.camera.frames import Pixels


def _dictionary(family: str) -> cv2.aruco.Dictionary:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{family}"))


def check_id(family: str, number: int) -> None:
    """Raise `InputError` if a family has no marker with this id."""
    count = len(_dictionary(family).bytesList)
    if not 0 <= number < count:
        raise InputError(
            f"{family} has the ids 0 to {count - 1}, and not {number}; choose another id or family"
        )


def marker_cells(family: str, number: int) -> NDArray[np.uint8]:
    """Draw a marker with its black border, one pixel to a cell."""
    check_id(family, number)
    dictionary = _dictionary(family)
    cells = cv2.aruco.generateImageMarker(dictionary, number, dictionary.markerSize + 2)
    return np.asarray(cells, dtype=np.uint8)


class MarkerDetector(Detector):
    """Finds the markers of a family. A `strict` one corrects no cell, so it seldom takes clutter for one."""

    def __init__(self, family: str, strict: bool = False) -> None:
        parameters = cv2.aruco.DetectorParameters()
        if strict:
            parameters.errorCorrectionRate = 0.0
            parameters.maxErroneousBitsInBorderRate = 0.05
        self._detector = cv2.aruco.ArucoDetector(_dictionary(family), parameters)

    def __call__(self, pixels: Pixels) -> list[Detection]:
        grey = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
        outlines, ids, _ = self._detector.detectMarkers(grey)
        numbers = np.ravel(ids).tolist() if len(outlines) else []  # OpenCV 4 and 5 shape the ids differently.
        height, width = pixels.shape[:2]
        size = np.array([width, height], dtype=np.float64)
        found = []
        for number, outline in zip(numbers, outlines, strict=True):
            corners = np.reshape(outline, (4, 2)) / size
            x = float(corners[:, 0].mean())
            y = float(corners[:, 1].mean())
            found.append(Detection(int(number), x, y, corners.tolist()))
        return found
