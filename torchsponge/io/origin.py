"""How a file was understood, for the line with which a command begins its summary."""

from dataclasses import dataclass, field

from torchsponge.support.spelling import quote


@dataclass(frozen=True)
class Origin:
    """The `format`, the column or member in each of its `roles`, and rows `skipped`, by kind."""

    format: str = ""
    roles: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, int] = field(default_factory=dict)
    tables: list[str] | None = None  # each node's, if the pairs are of records from several

    def describe(self, result: str) -> str:
        """
        >>> Origin("an edge list", {"weight": "'w'"}, {"comment": 2}).describe("3 nodes")
        "Read an edge list (weight 'w'): 3 nodes; skipped 2 comments."
        """
        roles = ", ".join(f"{role} {title}" for role, title in self.roles.items())
        skipped = ", ".join(counted(n, kind) for kind, n in self.skipped.items() if n)
        return (
            f"Read {self.format}{roles and f' ({roles})'}: {result}"
            f"{skipped and f'; skipped {skipped}'}."
        )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def role_title(header: list[str] | None, column: int) -> str:
    return quote(header[column]) if header and header[column] else f"column {column + 1}"
