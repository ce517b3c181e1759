"""Files that a program wrote. A fault in one is a fault of that program."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from pytest_faultseed.common.git import GitError, git
from pytest_faultseed.seeding.tree import read

_LONGEST_HEADER = 6000  # bytes, which leaves room for a licence
_ATTRIBUTE = "linguist-generated"
_KNOWN_NAME = re.compile(r"_?version\.py|.*_pb2(_grpc)?\.py")
_HEADER = re.compile(r"(?:\s|#[^\n]*|[rRuU]?(\"{3}|'{3})(?:.*?\1|.*))*", re.DOTALL)
_SENTENCE_BREAK = re.compile(r"[.!:;](?:\s+|$)|\n\n|\n(?=[A-Z@])|\s[-=*]+\s")
_AUTOMATIC = r"(auto(matically)?|machine)[ -]?generated"
_ENDING = r"( (automatically|file|code|module))*($|,| (by|from|with|using|via|on)\b)"
_CLAIM = re.compile(
    r"@generated\b"
    rf"|(this )?(\w+ )?(file|module|code) (is|was|has been) (an? )?({_AUTOMATIC}|generated){_ENDING}"
    rf"|(this is an? |file |code )?{_AUTOMATIC}{_ENDING}"
    rf"|(this is a |file |code )generated{_ENDING}"
    r"|generated (by|from|with|using) .*(\w[./]\w|generator|compiler|script)"
)
_CLAIM_IN_COMMENT = re.compile(f"generated{_ENDING}")  # a docstring may say that of anything
_WARNING = re.compile(r"(please )?(do not|don't) (manually )?(edit|modify)\b(?! th\w+ (line|list))")
# A template or an assistant wrote the first version, and people have kept the file since.
_KEPT_BY_HAND = re.compile(
    r"startproject|cookiecutter|copier|scaffold|quickstart|originally|initially|feel free|safe to edit"
    r"|\b(chat)?gpt|copilot|claude|gemini|\bai\b|\bllm\b"
)


def generated(files: Sequence[Path]) -> set[Path]:
    return {*filter(_says_so, files), *_marked_in_git(files)}


def _says_so(file: Path) -> bool:
    """Only in the comments and the docstring at its top: a generator has the same words in its templates."""
    start = read(file, _LONGEST_HEADER).decode("utf-8-sig", "replace")
    if "generated" not in start.lower():
        return False
    if _KNOWN_NAME.fullmatch(file.name) and "generated" in start[:600].lower():
        return True
    header = (_HEADER.match(start) or [""])[0]
    if "generated" not in header.lower():
        return False
    sentences = _sentences(header)
    if any(_WARNING.match(clause) for sentence in sentences for clause in re.split(r", |\(", sentence)):
        return True
    comments = _sentences(re.sub(r"(?m)^[^#\n].*", "", header))
    claims = any(map(_CLAIM.match, sentences)) or any(map(_CLAIM_IN_COMMENT.match, comments))
    return claims and not _KEPT_BY_HAND.search(header.lower())


def _sentences(header: str) -> list[str]:
    text = "\n".join(line.strip("#*=-~!\"' \t") for line in header.splitlines())
    return [" ".join(part.lower().split()) for part in _SENTENCE_BREAK.split(text)]


def _marked_in_git(files: Sequence[Path]) -> set[Path]:
    """`linguist-generated` in `.gitattributes`, which git is asked to match."""
    folders = {folder for parent in {file.parent for file in files} for folder in (parent, *parent.parents)}
    marked = set()
    for folder in folders:
        if _ATTRIBUTE.encode() in read(folder / ".gitattributes"):
            paths = b"\0".join(os.fsencode(file) for file in files if file.is_relative_to(folder))
            try:
                answer = git(folder, "check-attr", "-z", "--stdin", _ATTRIBUTE, given=paths).split(b"\0")
            except GitError:  # not a repository, so the marks mean nothing
                continue
            values = zip(answer[::3], answer[2::3], strict=False)
            marked |= {Path(os.fsdecode(path)) for path, value in values if value in (b"set", b"true")}
    return marked
