import csv

import pytest


def test_the_quick_paper_has_every_figure_and_the_papers_shape(cli):
    assert len(cli.json("paper", "--quick", "--out", "p")["files"]) == 24

    def rows(name, **wanted):
        assert (cli.folder / f"p/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (cli.folder / f"p/{name}.png").read_bytes().startswith(b"\x89PNG")
        with (cli.folder / f"p/{name}.csv").open() as file:
            return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]

    def total(column, name, **wanted):
        return sum(float(row[column]) for row in rows(name, **wanted))

    assert [total("total_age", "table-1", schedule=name) for name in ("myopic", "optimal")] == [38, 36]
    assert total("belief", "belief") == pytest.approx(4)
    assert max(float(row["belief"]) for row in rows("belief")[128:192]) == pytest.approx(1 - 4 * 0.05)
    assert sum(row["optimal"] != row["myopic"] for row in rows("toy-a", p="0.6")) == 16
    for factory in ("small-factory", "large-factory"):
        assert total("mean_aoi", factory, policy="random") == pytest.approx(
            total("random_aoi", factory, policy="random"), rel=0.08
        )
    assert total("mean_aoi", "delay", policy="ml-myopic", tau="50") > 1.5 * total(
        "mean_aoi", "delay", policy="qmdp-myopic", tau="50"
    )
