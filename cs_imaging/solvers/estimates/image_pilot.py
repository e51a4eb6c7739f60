"""A rough image and its noise."""

from importlib import import_module
from typing import Any

from cs_imaging.problem import Problem


def image_pilot(problem: Problem) -> Any:
    return import_module("cs_imaging.methods.default.guide").first_image(problem)
