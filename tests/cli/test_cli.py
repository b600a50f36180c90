import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hdsym.cli import main

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = [
    ("area", "proved"),
    ("scaled product", "proved"),
    ("asec", "proved"),
    ("acosh", "refuted"),
]


@pytest.fixture
def run(capsys):
    def run(*words):
        status = main([str(word) for word in words])
        captured = capsys.readouterr()
        return status, captured.out + captured.err

    return run


@pytest.fixture
def results(capsys):
    def results(*words):
        main(["verify", "--json", *map(str, words)])
        report = json.loads(capsys.readouterr().out)
        assert report["version"] == 1
        return report["results"]

    return results


def test_paper(run):
    status, text = run("paper")
    assert status == 0
    assert all(
        piece in text
        for piece in ("-1/(4*x**(3/2))", "1.97042557976301", "0.6167835264952", "counted 55")
    )
    assert "NOT CONFIRMED" not in text


def test_theorem(run):
    assert "every n and k" in run("theorem")[1]
    assert "n = 2, k = 3" in run("theorem", "-n", 2, "-k", 3)[1]


def test_derive(run):
    assert "x*δy₁*cos(y) + δx₁*sin(y)" in run("derive", "x*sin(y)")[1]
    assert "0.9092974268*δx₁ - 0.4161468365*δy₁" in run("derive", "x*sin(y)", "--at", "x=1,y=2")[1]
    assert r"{\delta \delta y} &= - " in run("derive", "-x^2", "--latex")[1]
    assert "kink" in run("derive", "abs(x)", "--at", "x=0")[1]
    names = {}
    exec(run("derive", "lambda^2*exp(-y)", "--code")[1], names)
    assert names["gradient"]([3.0, 0.0]).tolist() == [6, -9]


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        (["--value", "asec(x)", "--gradient", "1/(x*sqrt(x^2-1))"], 1, "x = -2"),
        (["--value", "asec(x)", "--gradient", "1/(x*sqrt(x^2-1))", "--where", "x>1"], 0, "proved"),
        (["--value", "cos(x)", "--gradient", "-sin(x)", "--hessian", "-cos(x)"], 0, "proved"),
        (["--value", "x*y", "--gradient", "[y, x]", "--hessian", "[[0, 1], [1, 0]]"], 0, "proved"),
        (["--value", "a*x", "--gradient", "a", "--variables", "x"], 0, "proved"),
        (["--value", "x", "--gradient", "sign(x - cos(x))^2"], 3, "left over"),
        (["--value", "tanh(x)", "--gradient", "1 - tanh(x)^2", "--accuracy"], 0, "worst error"),
    ],
)
def test_verify_one_rule(run, words, status, text):
    result = run("verify", *words)
    assert result[0] == status
    assert text in result[1]


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (["verify"], "give rule files"),
        (["verify", "--value", "x"], "--gradient"),
        (["verify", "--value", "x^2", "--gradient", "2x"], "2*x"),
        (["verify", "--value", "x^2", "--gradient", "2*z"], "unknown name 'z'"),
        (["verify", "--value", "a*x", "--gradient", "a"], "which are the variables"),
        (["verify", "--value", "x", "--gradient", "1", "--where", "x^2 < 0"], "empty"),
        (["verify", "missing.toml"], "missing.toml"),
        (["verify", SAMPLES], "samples"),
        (["derive", "2 +"], "missing"),
        (["derive", "3"], "no variable"),
        (["derive", "x/0"], "no value"),
        (["derive", "zeta(x)"], "no derivative rule"),
        (["derive", "log(x)", "--at", "x=-1"], "outside the domain of log"),
        (["derive", "x*y", "--at", "x=1"], "no value for y"),
        (["derive", "x", "--at", "1"], "x=1,y=2"),
        (["theorem", "-n", "99"], "from 1 to"),
        (["course", SAMPLES / "format-1.toml"], "is a file"),
    ],
)
def test_bad_input_exits_with_2(run, words, text):
    status, output = run(*words)
    assert status == 2
    assert text in output


SAVED_AS = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "crlf and blank lines": lambda text: ("\n \n" + text).replace("\n", "\r\n\r\n").encode(),
}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("name", ["format-1.toml", "format-1.jsonl"])
def test_files_of_format_1_as_people_save_them(results, tmp_path, name, saved):
    (tmp_path / name).write_bytes(SAVED_AS[saved]((SAMPLES / name).read_text("utf-8")))
    assert [(r["name"], r["status"]) for r in results(tmp_path / name)] == EXPECTED


def test_a_json_list_and_comment_lines(results, tmp_path):
    lines = (SAMPLES / "format-1.jsonl").read_text("utf-8").splitlines()
    for text in ("[\n" + ",\n".join(lines) + "\n]", "\n".join(["# my rules", *lines])):
        (tmp_path / "a.jsonl").write_text(text, "utf-8")
        assert [r["line"] for r in results(tmp_path / "a.jsonl") if r["status"] != "error"] == [
            2,
            3,
            4,
            5,
        ]


def test_the_report_keeps_its_fields(results):
    last = results(SAMPLES / "format-1.toml", "--accuracy")
    assert set(last[-1]) >= {
        "name",
        "file",
        "line",
        "status",
        "counterexample",
        "mistakes",
        "steps",
        "axioms",
        "assumptions",
        "excluded",
        "leftover",
        "evidence",
        "notes",
    }
    assert set(last[-1]["mistakes"][0]) == {
        "entry",
        "formula",
        "correct",
        "point",
        "claimed",
        "true",
        "diagnosis",
    }
    assert last[0]["accuracy"][0]["ulps"] < 2


BROKEN = {
    "a.toml": (
        '[one]\nvalue = "x"\ngradient = 1\n\n[two]\nvalue = x\n\n[three]\n'
        'value = "x"\ngradient = "2x"\n\n[four]\nvalue = "x"\ngradient = 2'
    ),
    "a.jsonl": (
        '{"value": "x", "gradient": 1}\n\n\n\n\n{"value": '
        '\n\n[1]\n\n\n\n{"value": "x", "gradient": 2}'
    ),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_bad_rule_names_its_line_and_stops_no_other(results, tmp_path, name):
    (tmp_path / name).write_text(BROKEN[name])
    assert [(r["line"], r["status"]) for r in results(tmp_path / name)] == [
        (1, "proved"),
        (6, "error"),
        (8, "error"),
        (12, "refuted"),
    ]


def test_a_python_module(results, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import hdsym as hd\nprint('noise')\nbad = hd.rule('bad', hd.cos, "
        "hd.sin)\ngood = hd.rule('grow', hd.exp, lambda x: good(x))\n1 / 0\n"
    )
    assert [(r["line"], r["status"]) for r in results(tmp_path / "mine.py")] == [
        (3, "refuted"),
        (4, "proved"),
        (5, "error"),
    ]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", b"# nothing"),
        ("a.jsonl", b"\n"),
        ("a.py", b"x = 1"),
        ("a.txt", b"x"),
        ("a.toml", b"format = 2"),
        ("a.jsonl", b"\xe9"),
    ],
)
def test_a_file_without_a_rule_is_bad_input(run, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert run("verify", tmp_path / name)[0] == 2


def test_a_misspelt_field_is_pointed_out(run, tmp_path):
    (tmp_path / "a.toml").write_text('value = "x^2"\ngradient = "2*x"\nhesian = "3"')
    assert "did you mean 'hessian'" in run("verify", tmp_path / "a.toml")[1]


def test_a_name_is_no_markup(run, tmp_path):
    (tmp_path / "a.jsonl").write_text(
        json.dumps({"id": "[/bold]\x1b[2J", "value": "x", "gradient": "1"})
    )
    assert r"[/bold]\x1b[2J" in run("verify", tmp_path / "a.jsonl")[1]


def test_jobs_in_a_real_process():
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "hdsym",
            "verify",
            "--builtin",
            "--jobs",
            "2",
            "--timeout",
            "120",
            "--json",
            SAMPLES / "format-1.jsonl",
        ],
        capture_output=True,
        text=True,
    )
    report = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (1, "")
    assert [(r["name"], r["status"]) for r in report["results"][:4]] == EXPECTED
    assert {r["status"] for r in report["results"][4:]} == {"proved"}


def test_course_never_overwrites(run, tmp_path):
    assert "jupyter lab" in run("course", tmp_path / "new")[1]
    first, second, *rest = sorted((tmp_path / "new").glob("*.ipynb"))
    first.write_text("my work")
    second.unlink()
    assert "kept" in run("course", tmp_path / "new")[1]
    assert (first.read_text(), second.exists(), len(rest)) == ("my work", True, 10)


def test_no_command_prints_help(run):
    status, text = run()
    assert status == 0
    assert all(command in text for command in ("usage", "paper", "verify", "course"))


def test_the_paper_fits_a_narrow_terminal_of_an_old_encoding():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "COLUMNS": "80"}
    command = [sys.executable, "-c", "from hdsym.cli import main; main(['paper'])"]
    text = subprocess.run(command, env=environment, capture_output=True).stdout.decode("cp1252")
    assert max(map(len, text.splitlines())) <= 80
    assert " 4.6" in text and "4.59999" not in text
    assert "\\u" not in text and "??" not in text
    assert "Summary" in text[-1500:]


def test_no_repeated_option_is_dropped(run):
    rule = "verify", "--value", "x*y^2", "--gradient", "y^2, 2*x*y"
    assert run(*rule, "--variables", "x", "--variables", "y")[0] == 0
    status, text = run(*rule, "--value", "x")
    assert status == 2 and "given twice" in text


def test_a_group_shares_its_fields_and_a_slip_at_the_top_is_noted(results, tmp_path):
    path = tmp_path / "rules.toml"
    path.write_text(
        'Domain = "complex"\n[right]\nwhere = "x > 0"\na = {value = "abs(x)", gradient = "1"}\n'
    )
    (result,) = results(path)
    assert result["status"] == "proved" and "did you mean 'domain'" in result["notes"][0]
