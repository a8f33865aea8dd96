import re
from pathlib import Path

import mpec_npl as mn

ROOT = Path(__file__).parents[1]


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in mn.__all__:
        assert getattr(mn, name) is not None
        assert re.search(rf"`{name}\b", reference), name


def test_the_citation_has_the_version():
    assert f"\nversion: {mn.__version__}\n" in (ROOT / "CITATION.cff").read_text()
