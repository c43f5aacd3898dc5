import shutil

import pytest

from cascade.viewer.view import LatticeView
from tests.viewer.browser import chromium
from tests.viewer.fixtures import AWKWARD, levels, tone

CHROMIUM = shutil.which("chromium")


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_page_works(tmp_path):
    _, a, b, c, d, x, y, z = AWKWARD
    scored = [None, *AWKWARD[1:]]
    title = "</title><script>"
    LatticeView(
        levels(), AWKWARD, title=title, reference=[a, b, c, d], scored=scored, audio=tone()
    ).save(tmp_path / "page.html")

    with chromium(CHROMIUM, tmp_path / "profile") as page:
        page.open(tmp_path / "page.html")
        assert page("[document.title, document.scripts.length]") == [title, 2]
        assert page("[...byId('errors').children].map((button) => button.textContent)") == [
            f"{a} → {x}✂ pruned by level1",
            f"{b} → {y}✂ pruned by level2",
            f"{c} → {z}⇅ mis-scored",
        ]

        # The mis-scored error leads to the last level, where the right label is in the second row.
        page("byId('errors').lastChild.click(); draw()")
        point = page("[xOf(0.32), scroller.getBoundingClientRect().top + rowTop(1) + 5]")
        page.mouse("Moved", *point)
        words = " ".join(page("tooltip.innerText").split())
        assert words.startswith(c)
        assert "posterior 26.9% behind the best path 1.00" in words
        assert "previous −1.75 lm 0.75" in words

        page.click(*point)
        assert page("player.buffer.duration") == 0.5

        pixel = "byId('lattice').getContext('2d').getImageData(xOf(0.32), rowTop(1) + 5, 1, 1).data"
        assert page(f"{pixel}[0] < {pixel}[2]")
        page("byId('beam').value = 0; byId('beam').dispatchEvent(new Event('input')); draw()")
        assert page("byId('beam-value').value") == "0 · 5 of 6 edges · 3 oracle errors"
        assert page(f"{pixel}[0] > {pixel}[2]")

        page.mouse("Wheel", *point, deltaX=0, deltaY=-300)
        assert page("state.to - state.from") < 0.4
        assert page(f"timeAt({point[0]})") == pytest.approx(0.32, abs=0.005)
        assert page.exceptions == []
