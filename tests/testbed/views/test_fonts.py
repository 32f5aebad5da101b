"""Names in scripts that Matplotlib's own font lacks. The system's only font is one that the test makes."""

import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.image import imread
from scipy.ndimage import binary_erosion

from testbed.views import fonts
from testbed.views.style import render, styled

NAME = "叉车"


def write_font_of_solid_squares(path, characters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 800), (800, 800), (800, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "square"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": path.parent.name, "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)


@pytest.fixture(autouse=True)
def system_fonts(tmp_path, monkeypatch):
    (tmp_path / "damaged.ttf").write_text("no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf"))))
    monkeypatch.setattr(fonts, "_WARNED_OF", set())
    monkeypatch.setattr(fonts, "_families_for", fonts._families_for.__wrapped__)  # noqa: SLF001


def solid_pixels(draw):
    """No line or letter is as thick as the squares are."""
    with styled(3, 2) as figure:
        draw(figure.subplots())
    is_black = imread(io.BytesIO(render(figure, "png")))[:, :, 0] < 0.2
    return binary_erosion(is_black, iterations=6).sum()


@pytest.mark.parametrize(
    "draw",
    [
        lambda axes: axes.set_xlabel(f"Age of {NAME}"),
        lambda axes: axes.legend(axes.plot([0, 1]), [NAME]),
        lambda axes: axes.plot([NAME, "b"], [0, 1]),
    ],
    ids=["label", "legend", "tick"],
)
def test_a_name_is_drawn_in_a_font_that_has_it(draw, tmp_path, caplog):
    write_font_of_solid_squares(tmp_path / "squares.ttf", NAME)
    assert solid_pixels(draw) > 0
    assert not caplog.messages


def test_without_such_a_font_there_is_one_warning(caplog):
    with warnings.catch_warnings(record=True) as from_matplotlib:
        warnings.simplefilter("always")
        for _ in range(2):
            assert solid_pixels(lambda axes: axes.set(title=NAME, xlabel=f"τ of {NAME}\nin slots")) == 0
    assert not from_matplotlib
    (warning,) = caplog.messages
    assert f"no font on this system has '{NAME}'" in warning


def test_an_svg_leaves_the_font_to_its_viewer(caplog):
    with styled(3, 2) as figure:
        figure.suptitle(NAME)
    assert NAME in render(figure, "svg").decode()
    assert not caplog.messages
