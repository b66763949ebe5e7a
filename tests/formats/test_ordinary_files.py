"""However a file was saved, it gives the same model."""

import gzip
import lzma
import random
import re

import numpy as np
import pytest

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error")

GARDEN = [
    ((0,), [0.75, 0.25]),
    ((0, 1), [[0.2, 0.3, 0.5], [0.5, 0.49999, 0.00001]]),
    ((1, 0, 2), [[[1, 0], [0.2, 0.8]], [[0.6, 0.4], [0.1, 0.9]], [[0.3, 0.7], [0.1, 0.9]]]),
    ((3,), [0.5, 0.5]),
]
NAMED = ["bif", "dsc", "net", "dne", "xmlbif", "xdsl", "dsl"]
NUMBERED = ["uai", "suai", "fg"]
KEYWORDS = re.compile(
    r"\b(bayes|network|variable|type|discrete|probability|table|default|property|net|node|nodes|states?|"
    r"potential|data|bif|name|outcome|definition|for|given|nature|belief|bnet|probs|kind|namestates|smile|cpt|id|parents|probabilities)\b",
    re.IGNORECASE,
)


def _commented(text):
    if text.startswith("<"):
        return text.replace(">\n", "> <!-- 1 2 <a> -->\n").replace("]> <!--", "]><!--")
    return "/* 1\n2 */ // {\n" + text.replace("\n", " % 3 }\n" if "potential" in text else " // 3 }\n")


WAYS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(r"(?<=[\d;,(){}]) | (?=[{(=|])", "\t", text),
    "comments": _commented,
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n"),
    "no final newline": str.rstrip,
    "upper-case keywords": lambda text: KEYWORDS.sub(lambda word: word[0].upper(), text),
    "lower-case keywords": lambda text: KEYWORDS.sub(lambda word: word[0].lower(), text),
    "exponents": lambda text: text.replace("0.00001", "1E-5").replace("0.75", "+7.5e-001"),
    "no leading zeros": lambda text: re.sub(r"\b0\.", ".", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two members": lambda text: gzip.compress(text[:9].encode()) + gzip.compress(text[9:].encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "xz in two streams": lambda text: lzma.compress(text[:9].encode()) + lzma.compress(text[9:].encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


def assert_is_garden(model, extension):
    assert model.cardinalities == (2, 3, 2, 2)
    for (scope, table), (expected_scope, expected) in zip(model.factors, GARDEN, strict=True):
        assert scope == expected_scope
        np.testing.assert_allclose(table, expected, rtol=1e-15)
    assert model.variables == ((0, 1, 2, 3) if extension in NUMBERED else ("rain", "arrosé", "lawn", "owl"))
    if extension in NAMED:
        assert model.states("arrosé") == ("never", "once a week", "<5/day")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("extension", [*NUMBERED, "erg", *NAMED])
def test_models(samples, load, extension, way):
    text = (samples / f"garden.{extension}").read_text(encoding="utf-8")
    assert_is_garden(load(WAYS[way](text)), extension)


@pytest.mark.parametrize("extension", [*NUMBERED, "erg", *NAMED])
@pytest.mark.parametrize("name", ["a.uai", "a.bif", "a.xml.gz", "modèle 1.txt"])
def test_the_extension_does_not_matter(samples, saved, extension, name):
    assert_is_garden(bw.load(saved((samples / f"garden.{extension}").read_bytes(), name)), extension)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("text", "evidence"),
    [
        ("2\n1 2\n2 1\n", {1: 2, 2: 1}),
        ("1\n2 1 2 2 1\n", {1: 2, 2: 1}),
        ("1\n1 3 0.75 0.00001 1\n", {1: [0.75, 1e-5, 1]}),
    ],
)
def test_evidence_by_index(saved, text, evidence, way):
    assert bw.load_evidence(saved(WAYS[way](text))) == evidence


@pytest.mark.parametrize(
    ("text", "way"),
    [('# seen\narrosé = once a week\n"lawn"="wet"\n', way) for way in WAYS]
    + [('{"arrosé": "once a week",\n"lawn": "wet"}\n', way) for way in WAYS if way != "comments"],
)
def test_evidence_by_name(saved, text, way):
    assert bw.load_evidence(saved(WAYS[way](text))) == {"arrosé": "once a week", "lawn": "wet"}


def test_xml_may_declare_a_code_page(samples, load):
    text = (samples / "garden.xdsl").read_text(encoding="utf-8").replace("arrosé", "полив")
    assert load(text.replace("?>", ' encoding="windows-1251"?>').encode("cp1251")).variables[1] == "полив"


def test_every_number_becomes_the_nearest_double(load):
    def digits(count):
        return "".join(rng.choices("0123456789", k=count))

    rng = random.Random(0)
    words = [
        digits(whole) + ("" if places is None else f".{digits(places)}") + exponent
        for whole in range(1, 18)
        for places in [None, *range(18)]
        for exponent in [""] * 20 + [f"e{rng.randint(-99, 99)}" for _ in range(5)]
    ]
    model = load(f"MARKOV 1 {len(words)} 1 1 0 {len(words)} {' '.join(words)}\n")
    assert model.factors[0][1].tolist() == list(map(float, words))
