"""A model's profile by documents: one small parquet file for each of its tables."""

from dataclasses import fields

from spark_npmle.kinds.documents.maths._profile import DocumentProfile
from spark_npmle.store._models import StoredModel, parquet_bytes

PROFILE_FILES = {field.name: f"profile/{field.name}.parquet" for field in fields(DocumentProfile)}


def profile_files(profile: DocumentProfile) -> dict[str, bytes]:
    """Return a document profile as the bytes of parquet files, by their paths in the model."""
    return {path: parquet_bytes(getattr(profile, name)) for name, path in PROFILE_FILES.items()}


def read_document_profile(stored: StoredModel) -> DocumentProfile:
    """Return the profile of a model by documents."""
    return DocumentProfile(*map(stored.columns, PROFILE_FILES.values()))
