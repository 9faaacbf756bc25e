import re
from collections import Counter

import pytest

from command import ROOT, WITHOUT_PETSC, refused, stsabc

PAGES = [
    page
    for pattern in ("*.md", "docs/*.md", "docs/inside/*.md", "benchmarks/*.md")
    for page in sorted(ROOT.glob(pattern))
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.long
def test_python_examples_run(tmp_path):
    examples = [example for page in PAGES for example in blocks(page, "python")]
    assert len(examples) >= 3
    code = "".join(f"exec({example!r}, {{}})\n" for example in examples)
    printed = stsabc(program=("-c", code), cwd=tmp_path).stdout
    for promised in re.findall(r"# prints (.*)", "".join(examples)):
        assert promised in printed


def test_results_load_and_become_datasets_without_petsc(tmp_path):
    stsabc("run", ROOT / "input/washboard.yaml", "--set", "scan={}", "--output", tmp_path)
    code = WITHOUT_PETSC[1].split("from stsabc_mpi")[0] + "import stsabc_mpi\n"
    code += f"print(stsabc_mpi.load({str(tmp_path)!r}).to_xarray().status.item())"
    assert stsabc(program=("-c", code)).stdout == "ok\n"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_inputs_are_valid_and_links_lead_somewhere(page, write_input):
    """Sphinx checks the links of the site too, but not those of the pages at the root."""
    for example in blocks(page, "yaml"):
        stsabc("check", write_input(example))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), (target, anchor)


def test_an_unknown_example_lists_the_known_ones():
    assert "kramers" in refused("example", "nothing")


def test_the_architecture_names_real_files_and_no_folder_is_crowded():
    source = ROOT / "stsabc_mpi"
    for path in re.findall(
        r"`([a-z_/]+/[a-z_]+\.py)`", (ROOT / "docs/architecture.md").read_text()
    ):
        assert (source / path).exists() or (ROOT / path).exists(), path
    assert max(Counter(path.parent for path in source.rglob("*.py")).values()) <= 16
