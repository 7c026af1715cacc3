"""Subword tokenizers: a SentencePiece model or a Hugging Face tokenizer, by its own library."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from spark_npmle._errors import InputError
from spark_npmle.text._patterns import SPACE

# From texts to each one's pieces.
Encoder = Callable[[list[str]], list[list[str]]]


@dataclass(frozen=True)
class SubwordFile:
    """What --tokenizer-file holds. Two are equal if their bytes are, whatever they were called."""

    sha256: str
    # It is empty where only a model's metadata has been read, and not the model's copy of the file.
    content: bytes = field(default=b"", compare=False, repr=False)

    @classmethod
    def of(cls, content: bytes) -> "SubwordFile":
        """Return the file that has these bytes."""
        return cls(hashlib.sha256(content).hexdigest(), content)


@lru_cache(maxsize=2)
def encoder_of(file: SubwordFile) -> Encoder:
    """Return the function that splits texts as the file says, with no marks of start or end.

    A null or blank text has no pieces. Any other keeps the spaces at its ends, which GPT-2 counts.
    """
    encode = _library_encoder(file)
    return lambda texts: encode([text if text and text.strip(SPACE) else "" for text in texts])


def _library_encoder(file: SubwordFile) -> Encoder:
    """Return the encoder of whichever library the file is for, or raise InputError."""
    is_json = file.content.removeprefix(b"\xef\xbb\xbf").lstrip(b" \t\r\n").startswith(b"{")
    try:
        return _hugging_face(file.content) if is_json else _sentencepiece(file.content)
    except ImportError as error:
        raise InputError(
            f"This tokenizer needs the library {error.name}, on Spark's executors too. "
            "Run: pip install 'spark-npmle[subword]'"
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # `tokenizers` raises nothing more specific.
        raise InputError(
            "--tokenizer-file is neither a SentencePiece .model nor a Hugging Face tokenizer.json: "
            f"{str(error)[:200]}"
        ) from None


def _sentencepiece(content: bytes) -> Encoder:
    """Return the encoder of a SentencePiece model."""
    from sentencepiece import SentencePieceProcessor

    processor = SentencePieceProcessor()
    processor.LoadFromSerializedProto(content)
    return lambda texts: list(processor.encode(texts, out_type=str, num_threads=1))


def _hugging_face(content: bytes) -> Encoder:
    """Return the encoder of a `tokenizer.json`, without any cutting, padding or randomness."""
    from tokenizers import Tokenizer

    settings = json.loads(content) | {"truncation": None, "padding": None}
    if "dropout" in settings["model"]:
        settings["model"]["dropout"] = None
    tokenizer = Tokenizer.from_str(json.dumps(settings)).compile()
    return lambda texts: [tokenizer.tokenize(text, add_special_tokens=False) for text in texts]
