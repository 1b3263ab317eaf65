import pickle

import pytest

from racnet.core.errors import BadKey, InfeasibleError, InputError, RunError, option, spell


def test_the_sentence_is_made_of_the_parts():
    error = InputError.of(BadKey("margin", "is 2", "give less"), origin="a.toml")
    assert type(error) is InputError
    assert str(error) == "a.toml: margin: is 2; give less"
    assert (error.key, error.cause, error.hint) == ("margin", "is 2", "give less")


@pytest.mark.parametrize(
    "error",
    [
        RunError("is late; give " + option("--join-timeout")),
        BadKey("x", "is late", "give " + option("--join-timeout")),
        InfeasibleError("is late", hint="give " + option("--join-timeout"), warnings=["Units."]),
    ],
)
def test_an_option_has_both_spellings_after_wrapping_and_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy)) == (type(error), str(error))
    wrapped = RunError("first, " + copy.message + ".")
    assert "give `join_timeout`" in str(wrapped)
    assert "give --join-timeout" in spell(wrapped.message, flags=True)


def test_a_flag_in_the_users_own_text_is_left_alone():
    assert str(InputError("my tool wants --out")) == "my tool wants --out"


def test_escapes_are_written_out_in_both_spellings():
    error = InputError("\x1b[2J " + option("--out"))
    assert (str(error), spell(error.message, flags=True)) == (r"\x1b[2J `out`", r"\x1b[2J --out")
