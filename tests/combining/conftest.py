import pytest


@pytest.fixture(scope="session")
def first_copies():
    return []


@pytest.fixture
def copies(request, survey, first_copies):
    """The usual copies, synthesised once. Each test gets frames of its own."""
    if not first_copies:
        first_copies.extend(request.getfixturevalue("copies"))
    return [copy.copy() for copy in first_copies]
