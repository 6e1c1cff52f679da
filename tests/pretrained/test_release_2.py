from compatibility.pinned import assert_opens_whole, unpack


def test_its_saved_hierarchy_with_chronos_answers_as_it_did(tmp_path):
    """The model names its checkpoint, amazon/chronos-bolt-tiny, by revision and digest, and runs it in float32."""
    assert_opens_whole(unpack("chronos", tmp_path))
