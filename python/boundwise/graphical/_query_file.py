"""Reads a `.query` file, which lists the variables that marginal MAP maximises."""

from boundwise import _files
from boundwise._text import for_terminal
from boundwise.errors import FormatError


def read(path: _files.FilePath, variables: int) -> list[int]:
    """The indices after their count, for a model of so many `variables`. A leading 1 counts the queries."""
    name, numbers = _files.name_of(path), []
    for line, text in enumerate(_files.read_text(path).split("\n"), 1):
        for word in text.split():
            if not (word.isascii() and word.isdigit() and len(word) < 19):
                raise FormatError(
                    f'expected a count or the index of a variable, not "{for_terminal(word[:40])}"',
                    name,
                    line,
                )
            numbers.append((int(word), line))
    if not numbers:
        raise FormatError("the file is empty; it should hold a count, and then so many variables", name)
    if numbers[0][0] == 1 and len(numbers) > 2 and numbers[1][0] == len(numbers) - 2:
        del numbers[0]
    (count, line), *listed = numbers
    if count != len(listed):
        raise FormatError(f"the count of variables is {count}, but {len(listed)} follow it", name, line)
    for index, line in listed:
        if index >= variables:
            raise FormatError(f"there is no variable {index}; the model has {variables}, from 0", name, line)
    return [index for index, _ in listed]
