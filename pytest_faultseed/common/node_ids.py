"""pytest's node ids."""


def without_parameters(test_id: str) -> str:
    path, separator, name = test_id.partition("::")
    return path + separator + name.partition("[")[0]
