import json
import textwrap

from tests.recipes import ALL_TEXTS, documents, recipe, step

PLUGIN = """
    from itertools import pairwise

    def neighbours(docs):
        for first, second in pairwise(docs):
            yield f"{first.key}-{second.key}", [first, second]

    def broken(docs):
        raise KeyError("oops")
"""


def test_a_package_adds_strategies_through_entry_points(cold_fanfold, tmp_path, server):
    metadata = tmp_path / "site/windows-1.0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: windows\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[fanfold.strategies]\nneighbours = windows:neighbours\nbroken = windows:broken\n"
    )
    (tmp_path / "site/windows.py").write_text(textwrap.dedent(PLUGIN))
    cold_fanfold.environment["PYTHONPATH"] = str(tmp_path / "site")
    server.respond = lambda call: call.prompt
    steps = [step(name, "document", name, ALL_TEXTS) for name in ("neighbours", "broken")]

    _, *arguments = cold_fanfold.job(recipe(*steps), documents(3))

    estimate = json.loads(cold_fanfold("check", *arguments, "--json").out)
    done = cold_fanfold("run", *arguments, "--all-steps", status=1)

    assert (estimate["calls"], estimate["exact"]) == (len(server.calls), True)

    *pairs, broken = done.rows
    assert [(row["group"], row["text"]) for row in pairs] == [
        ("d0-d1", "<0>\n<1>\n"),
        ("d1-d2", "<1>\n<2>\n"),
    ]
    assert """Strategy "broken" failed: KeyError: 'oops'""" in broken["error"]["message"]
