"""A program written against a release keeps working."""

import json
import subprocess
from pathlib import Path

import griffe
import pytest

from cs_imaging.cli import command
from cs_imaging.solvers import METHODS
from cs_imaging.solvers.registry import find_solver

MODULES = (
    "",
    ".imaging",
    ".io",
    ".losses",
    ".metrics",
    ".operators",
    ".penalties",
    ".preprocessing",
    ".sampling",
    ".solvers",
)


def public_objects(package):
    """One flat module of all that the public modules export, so that moving a definition is no break."""
    flat = griffe.Module("public")
    for suffix in MODULES:
        module = package.modules_collection["cs_imaging" + suffix]
        for name in map(str, module.exports):
            member = module[name].final_target if module[name].is_alias else module[name]
            member.public = True
            flat.members[f"{suffix}.{name}"] = member
    return flat


def breaks(old, new):
    old, new = public_objects(old), public_objects(new)
    found = griffe.find_breaking_changes(old, new)
    # Griffe lets an argument go if **options would swallow it, but ours refuse what they do not know.
    swallowed = [
        f"{name} lost {argument.name}"
        for name, function in old.members.items()
        if function.is_function and name in new.members
        for argument in function.parameters
        if argument.name not in [kept.name for kept in new.members[name].parameters]
    ]
    return swallowed + [
        each.explain() for each in found if each.kind is not griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE
    ]


@pytest.mark.parametrize("release", ["the changelog's last", "origin/main"])
def test_no_name_or_argument_is_lost(release, root, tmp_path):
    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=root, capture_output=True).stdout

    if release != "origin/main":
        release = git("log", "-1", "--format=%H", "-G^## [0-9]", "--", "CHANGELOG.md").decode().strip()
    if not (release and git("ls-tree", release, "CHANGELOG.md")):
        pytest.skip("needs a Git history that holds this release")
    subprocess.run(["tar", "x", "-C", tmp_path], input=git("archive", release, "cs_imaging"), check=True)
    assert not breaks(*(griffe.load("cs_imaging", search_paths=[folder]) for folder in (tmp_path, root)))


def test_a_break_would_be_noticed(root):
    old, new = (griffe.load("cs_imaging", search_paths=[root]) for _ in range(2))
    new["solvers.loop.solve"].parameters["start"].name = "first"
    del new["groups.Groups.blocks"]
    assert all(word in " ".join(breaks(old, new)) for word in ("start", "blocks"))


def test_no_flag_method_or_option_is_lost():
    now = {name: [flag for option in each.params for flag in option.opts] for name, each in command.commands.items()}
    now |= {name: list(find_solver(name).options) for name in METHODS}
    for name, released in json.loads(Path(__file__).with_name("names.json").read_text()).items():
        assert set(released.split()) <= set(now[name])
