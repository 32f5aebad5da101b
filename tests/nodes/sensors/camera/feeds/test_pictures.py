"""Damaged pictures, in every format, from files and from cameras."""

import io
import struct
from contextlib import suppress

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

import testbed
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.pictures import decode_picture
from aoi_nodes.sensors.camera.feeds.recordings import open_recording
from aoi_nodes.sensors.camera.frames import Damaged
from tests.support.scenes import still_scene, write_video

SCENE = still_scene(noise=0)
FORMATS = ["jpeg", "png", "bmp", "tiff", "webp"]


def encoded(form, grey=SCENE, **options):
    content = io.BytesIO()
    Image.fromarray(grey).convert("RGB").save(content, form, **options)
    return content.getvalue()


def with_a_hole(content):
    """Its beginning and its end are sound."""
    middle = len(content) // 2
    return content[:middle] + content[-20:]


def overwritten(content):
    middle = len(content) // 2
    return content[:middle] + b"\xfe" * 200 + content[middle + 200 :]


def tiff_whose_offset_is_a_fraction():
    """Tag 273 says where the pixels lie. Its type goes from 4, a whole number, to 11, a float."""
    before, after = encoded("tiff").split(struct.pack("<HH", 273, 4), 1)
    return before + struct.pack("<HH", 273, 11) + after


DAMAGED = {f"half.{form}": encoded(form)[: len(encoded(form)) // 2] for form in FORMATS}
DAMAGED["hole.jpg"] = with_a_hole(encoded("jpeg"))
DAMAGED["overwritten.png"] = overwritten(encoded("png"))
DAMAGED["overwritten.tiff"] = overwritten(encoded("tiff", compression="tiff_lzw"))
DAMAGED["header.tiff"] = tiff_whose_offset_is_a_fraction()
DAMAGED["empty.png"] = b""


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_snapshot_is_damaged(name):
    with pytest.raises(Damaged):
        decode_picture(DAMAGED[name])


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_file_alone_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(DAMAGED[name])
    with pytest.raises(testbed.InputError, match=f"{name} is damaged"):
        open_recording(Feed(str(tmp_path / name)))


@pytest.mark.parametrize("name", DAMAGED)
def test_a_damaged_file_in_a_folder_spoils_only_its_own_frame(tmp_path, name):
    (tmp_path / "0.png").write_bytes(encoded("png"))
    (tmp_path / name).write_bytes(DAMAGED[name])
    folder = open_recording(Feed(str(tmp_path)))
    assert (folder.newest(0).pixels()[..., 0] == SCENE).all()
    with pytest.raises(Damaged):
        folder.newest(1).pixels()


def test_a_damaged_frame_in_a_video_of_jpegs_is_damaged(tmp_path):
    path = write_video(tmp_path / "clip.avi", [SCENE] * 3, "mjpeg", color_range="pc")
    content = path.read_bytes()
    end = content.rindex(b"\xff\xd9")
    path.write_bytes(content[: end - 400] + b"\xff\x00" * 200 + content[end:])
    video = open_recording(Feed(str(path)))
    assert video.newest(0.1).pixels().shape == (240, 320, 3)
    with pytest.raises(Damaged):
        video.newest(0.2).pixels()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [*FORMATS, "gif", "ppm"])
def test_no_wrong_byte_in_a_header_raises_another_error(form):
    whole = encoded(form, SCENE[::10, ::10])
    for position in range(min(len(whole), 160)):
        for value in (0, 2, 5, 11, 255):
            content = bytearray(whole)
            content[position] = value
            with suppress(Damaged):
                decode_picture(bytes(content))


def test_a_change_in_pillow_is_not_taken_for_damage(monkeypatch):
    monkeypatch.setattr(ImageOps, "exif_transpose", lambda: None)
    with pytest.raises(TypeError):
        decode_picture(encoded("png"))


@pytest.mark.parametrize("suffix", [".png", ".tiff"])
def test_sixteen_bits_keep_their_shades(suffix):
    _, content = cv2.imencode(suffix, SCENE.astype(np.uint16) * 257)
    assert (decode_picture(content.tobytes()).grey == SCENE).all()


def test_a_file_that_only_opencv_knows_is_read(tmp_path):
    _, content = cv2.imencode(".ras", np.dstack([SCENE] * 3))
    (tmp_path / "scene.bmp").write_bytes(content.tobytes())
    assert (open_recording(Feed(str(tmp_path))).newest(0).pixels()[..., 0] == SCENE).all()
