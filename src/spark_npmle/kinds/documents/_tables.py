"""A model's profile by documents: one small parquet file for each of its tables."""

from dataclasses import fields

from spark_npmle.kinds.documents.maths._profile import DocumentProfile
from spark_npmle.store._models import StoredModel, parquet_bytes

PROFILE_FILES = {field.name: f"profile/{field.name}.parquet" for field in fields(DocumentProfile)}


def profile_files(profile: DocumentProfile) -> dict[str, bytes]:
    """Return a parquet file's bytes for each table of sums that a model by documents is fitted to.

    The keys are the files' paths within the model's directory.
    """
    return {path: parquet_bytes(getattr(profile, name)) for name, path in PROFILE_FILES.items()}


def read_document_profile(stored: StoredModel) -> DocumentProfile:
    """Read the four small tables of sums that a stored model by documents was fitted to."""
    return DocumentProfile(*map(stored.columns, PROFILE_FILES.values()))
