import pytest

from tests.plugin.helpers import CALC, Project


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def calc(project):
    return project.write(CALC)
