import promises


def test_layers_keep_the_features_that_were_released(frame, run):
    released = promises.released("feature")
    names = {line.removeprefix("feature ").partition(":")[0] for line in released}
    found = set()
    for name in ["Detect cores", *sorted(names - {"Detect cores"})]:
        found |= set(promises.features(name, run(name).results))
    assert not released - found
