from cetasks.measure.warnings import short_list


def test_a_long_list_is_cut_and_counted():
    assert short_list(list("abc")) == "a, b, c"
    assert short_list(list("abcde")) == "a, b, c and 2 more"
    assert short_list(list("abc"), most=2, separator="; ") == "a; b and 1 more"
