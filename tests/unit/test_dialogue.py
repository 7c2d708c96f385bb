import pytest
from hypothesis import given
from hypothesis import strategies as st

from executors.sessions import writing_tools
from executors.sessions.dialogue import Dialogue, Gist, said


def turn(number, calls, results):
    asked = [{"id": f"{number}.{n}", "name": "look", "arguments": "{}"} for n in range(calls)]
    message = {"role": "assistant", "content": f"<{number}>"} | (
        {"tool_calls": asked} if asked else {}
    )
    answers = [
        {"role": "tool", "content": f"<{call['id']}>", "tool_call_id": call["id"]}
        for call in asked[:results]
    ]
    return [message, *answers]


turns = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), max_size=5)


@given(turns, turns, st.integers(0, 400))
def test_shortening_loses_no_message_and_parts_no_call_from_its_result(before, after, room):
    history = [m for n, shape in enumerate(before) for m in [said(f"<u{n}>"), *turn(n, *shape)]]
    dialogue = Dialogue.of("System", [said("<task>"), *history], "<request>")
    dialogue.messages += [
        m for n, (calls, _) in enumerate(after) for m in turn(n + 9, calls, calls)
    ]

    cut = dialogue.cut(room, len)
    prompt = dialogue.prompt(Gist(text=" ".join(dialogue.passages(cut)), covers=cut))

    whole = " ".join(message["content"] for message in prompt)
    assert all(whole.count(m["content"]) == 1 for m in dialogue.messages if m["content"][0] == "<")
    calls = [call["id"] for message in prompt for call in message.get("tool_calls", ())]
    assert calls == [message["tool_call_id"] for message in prompt if message["role"] == "tool"]
    assert [message["role"] for message in prompt[:2]] == ["system", "user"]


@pytest.mark.parametrize("most_lines", [0, 5000])
def test_a_diff_shows_the_changed_lines_and_a_missing_last_newline(monkeypatch, most_lines):
    monkeypatch.setattr(writing_tools, "MAX_COMPARED_LINES", most_lines)

    lines = writing_tools.unified_diff("a", "same\nold\n", "same\nnew").splitlines()

    assert lines[:2] == ["--- a/a", "+++ b/a"]
    assert lines[-3:] == ["-old", "+new", "\\ No newline at end of file"]
