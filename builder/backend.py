"""Setuptools' back end for pip, which also asks for the compilers that this machine lacks."""

from setuptools.build_meta import *  # noqa: F403


def get_requires_for_build_wheel(config_settings: dict | None = None) -> list[str]:
    from builder import libraries  # only now, as it imports torch

    return libraries.requirements()


get_requires_for_build_editable = get_requires_for_build_wheel
