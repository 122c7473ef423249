import configparser
import re
import tomllib

from support import ROOT

PACKAGE = ROOT / "gabrs_qutip"


def test_the_manual_lists_the_layers_that_are_enforced():
    listed = re.findall(r"^\| `([a-z]+)` \|", (ROOT / "docs" / "development.md").read_text(), re.M)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    enforced = [name for name in settings["contracts"][0]["layers"] if (PACKAGE / name).is_dir()]
    assert listed == enforced[::-1]


def test_the_tests_mirror_the_package():
    layers = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")} == layers


def test_every_package_goes_into_the_wheel():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    folders = {".".join(p.parent.relative_to(ROOT).parts) for p in PACKAGE.rglob("__init__.py")}
    assert set(settings["options"]["packages"].split()) == folders | {"gabrs_qutip.studies"}


def test_studies_use_only_the_public_api():
    imported = {
        name
        for path in (ROOT / "studies").glob("*.py")
        for name in re.findall(
            r"(?:from|import) (gabrs_qutip\S*)", path.read_text(encoding="utf-8")
        )
    }
    assert imported == {"gabrs_qutip", "gabrs_qutip.plots"}
