"""Tells from a server's own count of a prompt that it did not read all of it."""

import re

from fanfold.errors import Fault
from fanfold.providers.chat import Answer, ChatRequest
from fanfold.providers.failures import Failures

TELLING_WORDS = 256
"""No window is so small that a shorter prompt would be cut."""
LEAST_TOKENS_PER_WORD = 0.75
"""Vocabularies spend a token or more on a word, and English takes about 1.3. A prompt that was
cut to half, as Ollama does it, is left with less than this."""

_UNSPACED = "\u3040-\u30ff\u4e00-\u9fff"  # Chinese and Japanese, where a few signs make a word
_WORD = re.compile(rf"[{_UNSPACED}]{{1,3}}|[^\s\0-/:-@\[-`{{-\x7f{_UNSPACED}]+")


def require_whole_prompt(request: ChatRequest, answer: Answer, failures: Failures) -> None:
    read = answer.input_tokens
    if not read:  # some servers give 0 for a count that they do not keep
        return
    most_words = sum(len(message["content"]) for message in request.messages) / 2
    if read >= most_words * LEAST_TOKENS_PER_WORD:
        return
    words = sum(_WORD.subn("", message["content"])[1] for message in request.messages)
    if words >= TELLING_WORDS and read < words * LEAST_TOKENS_PER_WORD:
        raise failures.error(
            Fault.TOO_LONG,
            f"read only {read:,} tokens of a prompt of {words:,} words: its server cut the prompt.",
        )
