"""Scenario files: format 1, the ways people save them, and the limits."""

import random
import re
import unicodedata
from pathlib import Path

import pytest
import shapely
import yaml

import crowdlib as cl
from crowdlib._files import text as text_files
from crowdlib._floor_plans import dxf, shapes
from crowdlib._grid import layout as grid
from crowdlib._scenario import fields, laws, parts, shape_keys, yaml_text
from crowdlib._scenario.values import Part

FORMAT_1 = Path(__file__).parent / "format_1"
PAGE = Path(__file__).parents[1] / "chapters" / "reference" / "scenario.md"
CLEAN = """\
duration: 60
walkable: POLYGON ((0 0, 20 0, 20 10, 0 10, 0 0))
exits:
  Süd: LINESTRING (2 0, 4 0)
  no: LINESTRING (20 4, 20 6)
  1: LINESTRING (0 4, 0 6)
crowds:
  A:
    exits: [Süd, no, 1]
    start:
      - {area: "POLYGON ((1 1, 5 1, 5 5, 1 5, 1 1))", people: 10}
numerics:
  cell_size: 0.5
  transport: lax_friedrichs
  gap_tolerance: 0.001
"""
KEYS = {
    key
    for part in [
        cl.Scenario,
        shape_keys.FileShape,
        fields.DensityTable,
        *(vars(parts) | vars(laws)).values(),
    ]
    if isinstance(part, type) and issubclass(part, Part)
    for key in part.model_fields
}


@pytest.fixture
def load(tmp_path):
    def load(content):
        file = tmp_path / "room.yml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return cl.load_scenario(file)

    return load


def test_format_1_still_means_the_same():
    two = cl.load_scenario(FORMAT_1 / "two_crowds.yml")
    assert two.walkable.equals(shapely.box(0, 0, 20, 10))
    assert [obstacle.area for obstacle in two.obstacles] == [4, 0]
    assert [(start.people, start.density) for start in two.crowds["A"].start] == [
        (12, None),
        (None, 0.5),
    ]
    inflow = two.crowds["B"].inflows[0]
    assert (inflow.line.length, inflow.rate, inflow.since, inflow.until) == (2, 0.4, 2, 10)
    assert (two.crowds["B"].exits, two.crowds["B"].free_speed) == (("Süd",), 1.2)
    assert two.model.speed.build() == cl.WeidmannSpeed(free_speed=1.3, max_density=5, gamma=1.9)
    assert two.model.penalty.build() == cl.LinearPenalty(0.078)
    assert (two.duration, two.model.planning, two.model.discomfort) == (40, "gradient", 0.01)
    written = yaml.safe_load((FORMAT_1 / "two_crowds.yml").read_text(encoding="utf-8"))
    assert dict(two.numerics).items() >= written["numerics"].items()

    one = cl.load_scenario(FORMAT_1 / "sensing.yml")
    assert {name: line.bounds for name, line in one.exits.items()} == {
        "Süd": (15.005, 0, 17.005, 0),
        "exit_1": (20, 4, 20, 6),
    }
    assert one.model.sensing.build() == cl.SensorySector(
        strength=0.2, radius=2, angle=2.9, cutoff=4
    )
    assert (one.model.sensing.method, one.model.speed.alpha) == ("linear", 0.08)

    swapping = cl.load_scenario(FORMAT_1 / "passing.yml")
    assert (swapping.model.passing, swapping.model.mixing, swapping.model.door_flow) == (
        0.3,
        0.4,
        2,
    )
    assert [crowd.inflows[0].spread for crowd in swapping.crowds.values()] == ["quickest", "even"]
    assert cl.load_scenario(FORMAT_1 / "walls.yml").walkable.equals(shapely.box(0, 0, 9, 4))
    assert (cl.load_scenario(FORMAT_1 / "reach.yml").model.reach, swapping.model.reach) == (0.8, 0)
    assert (cl.load_scenario(FORMAT_1 / "order.yml").numerics.order, swapping.numerics.order) == (
        2,
        1,
    )
    station = cl.simulate(FORMAT_1 / "station.yml").isel(time=-1, crowd=0)
    assert station.entered == pytest.approx(32) and station.crossed == pytest.approx(40, abs=0.01)
    game = cl.load_scenario(FORMAT_1 / "game.yml")
    assert game.model.planning == "anticipating"
    assert (game.numerics.game_tolerance, game.numerics.max_rounds) == (0.005, 50)


def test_the_format_1_files_use_every_key():
    text = "".join(file.read_text(encoding="utf-8") for file in FORMAT_1.glob("*.yml"))
    assert KEYS - set(re.findall(r"(\w+):", text)) == set()


def test_the_reference_page_lists_exactly_the_keys():
    tables = re.findall(r"(?m)^\| Key \|.*\n((?:\|.*\n)+)", PAGE.read_text(encoding="utf-8"))
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", "".join(tables))) == KEYS


def test_the_reference_page_has_the_limits_and_working_examples(load):
    from crowdlib._results import variables
    from crowdlib._scenario import parts
    from crowdlib._simulation import game, step_size
    from crowdlib._simulation.steering import looking_ahead

    page = PAGE.read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\|[^|]+\| (\d[^|]*) \|", page.partition("## Limits")[2]) == [
        f"{text_files.MAX_BYTES / 1e6:g} MB",
        f"{shapes.MAX_DEPTH} levels",
        f"{yaml_text.MAX_VALUES:,}",
        f"{dxf.MAX_ENTITIES:,}",
        f"{grid.MAX_CELLS / 1e6:g} million",
        f"{fields.MAX_POINTS / 1e6:g} million",
        f"{step_size.MAX_STEPS / 1e6:g} million",
        f"{parts.MAX_REACH:g} m",
        f"{parts.MAX_DOOR_FLOW:g} people/(m s)",
        f"{parts.MAX_SPEED_FACTOR:g}",
        f"{looking_ahead.MAX_REACH} cells, and {looking_ahead.MAX_BYTES / 1e9:g} GB of tables",
        f"{game.MAX_BYTES / 1e9:g} GB",
        f"{variables.MAX_BYTES_IN_MEMORY / 1e9:g} GB in memory, "
        f"{variables.MAX_BYTES_ON_DISK / 1e12:g} TB in a file",
    ]
    assert load(re.findall(r"(?s)```yaml\n(.*?)```", page)[0]).walkable.area == 200
    names = {}
    exec(re.findall(r"(?s)```python\n(.*?)```", page)[0], names)
    assert names["busier"].crowds["A"].inflows[0].rate == 1


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("duration", "Duration").replace("lax_friedrichs", "Lax-Friedrichs"),
        CLEAN.replace("POLYGON", "polygon").replace("cell_size", "CELL_SIZE"),
        CLEAN.replace("0.001", "1e-3").replace("60", "060"),
        CLEAN.replace("0.5", "0,5").replace("0.001", "0,001"),
        CLEAN.replace("Süd:", unicodedata.normalize("NFD", "Süd:")),
        CLEAN.replace("20 4", "20\u00a04"),
        "---\n" + CLEAN + "model:\n  penalty: none\nobstacles:\n",
    ],
    ids=lambda content: "",
)
def test_files_as_people_save_them(load, content):
    scenario = load(content)
    assert scenario == load(CLEAN)
    assert scenario.crowds["A"].exits == tuple(scenario.exits) == ("Süd", "no", "1")


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252"]
    + [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")],
)
def test_text_is_decoded_as_by_its_own_codec(encoding):
    bodies = [CLEAN, "1", "1 0 0 100\n", "1,0,-1.5,+2.25\n" * 300, "POLYGON((0 0,9 0,9 9,0 0))"]
    words = ["Süd", "é", "m²", "€", "“x”", "°", "±½", "ÄÖÜ", "####", "coding: cp1252", ""]
    if encoding != "cp1252":
        words += ["Выход", "非常口はこちら", "출구", "→", "🚪", "Ã©"]
    chance = random.Random(0)
    for _ in range(100):
        comment = f"# {' '.join(chance.choices(words, k=chance.choice([1, 2, 3, 40])))}\n"
        text = "".join(chance.sample([chance.choice(bodies), comment], k=chance.randint(1, 2)))
        decoded, is_unicode = text_files.decode(text.encode(encoding), "cp1252")
        if encoding.endswith("e") and "\0" in decoded:  # every reader refuses that
            assert CLEAN not in text and "POLYGON" not in text  # no mark, and hardly a word
        else:
            assert decoded == text
            assert text.isascii() or is_unicode == (encoding != "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_late_accent_in_a_large_file(encoding):
    text = "1 0 100 250.5 170\n" * 600_000 + "# Süd"
    assert text_files.decode(text.encode(encoding), "cp1252") == (text, encoding == "utf-8")


def test_a_legacy_code_page_is_a_stated_guess(load):
    with pytest.warns(cl.InputWarning, match="line 4: .*Windows-1252.*Süd"):
        assert load(CLEAN.encode("cp1252")) == load(CLEAN)
    with pytest.warns(cl.InputWarning, match="line 4: .*Windows-1252.*Âûõîä.*as UTF-8"):
        load(CLEAN.replace("Süd", "Выход").encode("cp1251"))
    for content in CLEAN.replace("Süd", "出口、北").encode("cp932"), CLEAN.encode() + b"# \xe9":
        with pytest.raises(cl.InputError, match="unknown code page. Save it as UTF-8"):
            load(content)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cell_size", "cellsize", "line 13: numerics.cellsize: .*Did you mean 'cell_size'"),
        ("people: 10", "peple: 10", "line 11: crowds.A.start.0.peple: .*'people'"),
        ("numerics:", "duration: 5\nnumerics:", "line 12: .*'duration' is repeated from line 1"),
        ("numerics:", "Duration: 5\nnumerics:", "line 12: .*twice"),
        ("  no:", "  1:", "line 6: .*'1' is repeated"),
        ("people: 10", "people: 10,5", r"line 11: .*decimal comma.*10\.5"),
        ('"', "", "line 11: .*WKT in double quotes"),
        ("60", "1:30", "line 1: duration: .*number"),
        ("60", "yes", "line 1: duration: .*number"),
        ("60", ".nan", "line 1: duration: .*finite"),
        ("60", "!!python/object/apply:math.sqrt [3600]", "line 1: the tag .* is not allowed"),
        ("  cell_size", "\tcell_size", "line 13: .*tabs"),
        ("[Süd, no, 1]", "[Süd, no, 1", "line 10: not valid YAML"),
        ("60", "6\x000", "plain text"),
        ("60", "[" * 10**5, "nest"),
        ("60", "[" * 21 + "]" * 21, "nested more than 20"),
        ("60", "&loop [*loop]", "nested more than 20"),
        (CLEAN, "# nothing\n", "empty"),
        (CLEAN, "- a list\n", "expected keys"),
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_errors_give_the_line(load, old, new, message):
    with pytest.raises(cl.InputError, match="room.yml.*" + message):
        load(CLEAN.replace(old, new))


def test_aliases_may_share_but_not_explode(load):
    shared = CLEAN.replace("  A:", "  A: &A").replace(
        "numerics", "  B: {<<: *A, exits: no}\nnumerics"
    )
    crowds = load(shared).crowds
    assert (crowds["B"].start, crowds["B"].exits) == (crowds["A"].start, ("no",))
    for leaf in ("x", "x" * 10**5):
        levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(9)]
        with pytest.raises(cl.InputError, match="with aliases written out"):
            load("\n".join([f"a0: &a0 {leaf}", *levels]))


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.yml").open("wb") as stream:
        stream.truncate(text_files.MAX_BYTES + 1)
    with pytest.raises(cl.InputError, match="limit of 50 MB"):
        cl.load_scenario(tmp_path / "huge.yml")


def test_sources_that_are_not_scenarios(tmp_path, load):
    (tmp_path / "plan.dxf").touch()
    for source, message in [
        ("lane", "Did you mean 'lanes'"),
        (tmp_path, "neither a file nor"),
        (tmp_path / "plan.dxf", "is a floor plan"),
        ({"duration": 1}, r"Scenario\(\*\*keys\)"),
    ]:
        with pytest.raises(cl.InputError, match=message):
            cl.load_scenario(source)
    with pytest.raises(cl.InputError, match="not a text file"):
        load(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    with pytest.raises(cl.InputError, match="damaged"):
        load(b"\x89HDF\r\n\x1a\n" + bytes(100))
