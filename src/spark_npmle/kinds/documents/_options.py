"""The options that say what a document is, and the column that gives each row's."""

from dataclasses import dataclass

import narwhals as nw

from spark_npmle._errors import InputError
from spark_npmle._options import option
from spark_npmle.engines._frames import Frame
from spark_npmle.inputs.values._columns import Role
from spark_npmle.steps._recipe import Modelling


@dataclass(frozen=True)
class DocumentOptions:
    """Kind of model"""

    documents: str | None = option(
        None,
        str,
        "predict new documents, each of which is one of these",
        metavar="UNIT",
        choices=("file", "row", "block", "batch"),
    )
    document_column: str | None = option(
        None, str, "predict new documents: the rows that share a value here", metavar="C"
    )

    def __post_init__(self) -> None:
        """Raise InputError if both --documents and --document-column are given."""
        if self.documents and self.document_column is not None:
            raise InputError("--documents and --document-column exclude each other.")


def document_unit(modelling: Modelling) -> str | None:
    """Return what a document is, if anything: `file`, `row`, `block`, `batch` or `column`."""
    return "column" if modelling.get("document_column") is not None else modelling.get("documents")


def document_roles(modelling: Modelling) -> list[Role]:
    """Return the `document` column that readers must supply, or nothing if none is needed.

    None is needed without documents, or if the whole batch is one.
    """
    unit = document_unit(modelling)
    if unit == "column":
        return [Role("document", "--document-column", column=modelling["document_column"])]
    return [] if unit in (None, "batch") else [Role("document", "--documents", numbers=unit)]


def with_documents(rows: Frame, modelling: Modelling) -> Frame:
    """Add a column `document` of zeros if the whole batch is one document: --documents batch.

    Otherwise the rows are returned unchanged, since their reader adds that column if it is needed.
    """
    is_one = document_unit(modelling) == "batch"
    return rows.with_columns(document=nw.lit(0, nw.Int64)) if is_one else rows


def check_documents(modelling: Modelling, format: str, is_batch: bool) -> None:
    """Raise InputError if the input cannot be divided into documents as the options ask.

    Blocks need plain text, files need input from files, and batches need a corpus: `is_batch` says
    whether the input is being added to one. A DataFrame can be divided only by row or by a column.
    """
    unit = document_unit(modelling)
    if format == "dataframe" and unit not in (None, "row", "column"):
        raise InputError(
            f'A table has no {unit} to be a document. Give document_column, or documents="row".'
        )
    if unit == "batch" and not is_batch:
        raise InputError(
            "--documents batch is for a corpus, which has several batches. Use update, or "
            "--documents file."
        )
    if unit == "block" and format != "text":
        raise InputError(
            f"--documents block is for text, but the input is {format}. Give "
            "--document-column, or --documents row."
        )
    if unit == "file" and format == "table":
        raise InputError("A table has no files. Give --documents row, or --document-column.")
