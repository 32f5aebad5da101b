"""USB cameras, through the real FFmpeg, against a stand-in for the kernel's driver."""

import errno
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.support.commands import ROOT, stored, trace
from tests.support.scenes import as_jpeg, still_scene
from tests.support.watching import floor

DEVICE = "/dev/video-stand-in"
NEUTRAL = 128
ENCODINGS = {
    "YUYV": lambda grey: np.dstack([grey, np.full_like(grey, NEUTRAL)]).tobytes(),
    "NV12": lambda grey: grey.tobytes() + bytes([NEUTRAL]) * (grey.size // 2),
    "GREY": lambda grey: grey.tobytes(),
    "RGB3": lambda grey: np.dstack([grey] * 3).tobytes(),
    "MJPG": as_jpeg,
}


class Webcam:
    """The files from which the stand-in takes its state."""

    def __init__(self, folder):
        self._folder = folder

    def put(self, name, content):
        """The driver never reads half a file."""
        draft = self._folder / "draft"
        draft.write_bytes(content)
        draft.replace(self._folder / name)

    def plug_in(self, encoding, marker):
        self.put("picture", ENCODINGS[encoding](still_scene(marker)))
        self.put("format", f"{encoding} 320 240".encode())

    def unplug(self):
        (self._folder / "format").unlink()


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("the stand-in for a USB driver needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("driver") / "usb_driver.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, ROOT / "tests/support/usb_driver.c"], check=True)
    return library


@pytest.fixture
def webcam(cli, driver):
    cli.env["LD_PRELOAD"] = str(driver)
    cli.env["USB_CAMERA"] = str(cli.folder)
    cli.env["MALLOC_PERTURB_"] = "165"  # Freed memory is overwritten, so that a late use of it shows.
    return Webcam(cli.folder)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_frame_is_still_whole_after_the_device_has_closed(cli, webcam, encoding):
    webcam.plug_in(encoding, 7)
    (marker,) = cli.json("detect", DEVICE)["markers"]
    assert marker["id"] == 7
    assert [320 * marker["x"], 240 * marker["y"]] == pytest.approx([65, 175], abs=1)


def test_a_run_outlives_unplugging_and_sees_what_the_camera_shows_afterwards(cli, webcam):
    def wait_for(delivered, times):
        since = len(trace(folder))
        run.reaches(lambda: delivered * times in "".join(row["delivered"] for row in trace(folder)[since:]))

    data = floor(DEVICE, marker_ids=[2], max_frame_age="1s")
    data["run"] = {"slot": "50ms", "clock": "real"}
    webcam.plug_in("YUYV", 1)
    run, folder = cli.live(cli.write("floor.json", data), "--policy", "round-robin")
    for encoding, marker in (("MJPG", 1), ("YUYV", 2)):
        webcam.unplug()
        wait_for("0", 25)
        webcam.plug_in(encoding, marker)
        wait_for("1", 3)
    run.terminate()
    run.ends()
    summary = stored(folder, "summary")
    assert summary["sensors"]["door"]["hits"] > 0
    assert "check the cable" in " ".join(summary["warnings"])


@pytest.mark.parametrize("encoding", ["YUYV", "MJPG"])
def test_half_a_frame_is_damaged(cli, webcam, encoding):
    webcam.plug_in(encoding, 1)
    whole = ENCODINGS[encoding](still_scene())
    webcam.put("picture", whole[: len(whole) // 2])
    assert "damaged" in cli("detect", DEVICE, code=1).err


@pytest.mark.parametrize(("number", "remedy"), [(errno.EACCES, "`video`"), (errno.EBUSY, "other program")])
def test_a_device_that_cannot_be_opened_gets_its_own_remedy(cli, webcam, number, remedy):
    webcam.put("format", f"errno {number}".encode())
    assert remedy in cli("detect", DEVICE, code=1).err
