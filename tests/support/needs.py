"""Skips for what a machine may lack. CI sets M4MR_NO_SKIPS, which turns them into failures."""

import os

import pytest


def need(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("M4MR_NO_SKIPS") else pytest.skip)(reason)
