import pytest
from gnuradio.dopplerbeam import InputError, Link
from gnuradio.dopplerbeam.model.link_keys import FRAME_KEYS, KEYS


@pytest.mark.parametrize(
    ("standard", "rate", "spacing"),
    [
        ("LTE", 1.92e6, 15e3),
        ("802.11a", 20e6, 312.5e3),
        ("802.11g", 20e6, 312.5e3),
        ("802.11P", 10e6, 156.25e3),
    ],
)
def test_a_standard_sets_the_numerology_and_leaves_the_array_uncalibrated(standard, rate, spacing):
    link = Link(standard=standard, antennas=4)
    assert (link.standard, link.sample_rate, link.subarrays) == (standard.lower(), rate, 4)
    assert link.subcarrier_hz == link.replace(sample_rate=25e6).subcarrier_hz == spacing
    assert link.replace(antennas=5).subarrays == 5
    assert link.replace(subarrays=1).subarrays == 1
    assert Link(**link.to_dict()) == link


@pytest.mark.parametrize(
    ("given", "own"),
    [
        (1.2, 1.92),
        (2.048, 1.92),
        (3.2, 3.84),
        (7.68, 7.68),
        (10, 11.52),
        (19.2, 19.2),
        (20, 23.04),
        (61.44, 23.04),
    ],
)
def test_lte_works_at_a_multiple_of_its_lowest_rate_that_holds_the_widest_cell(given, own):
    link = Link(standard="lte", antennas=1, sample_rate=given * 1e6).at_own_rate
    assert link.sample_rate == pytest.approx(own * 1e6)
    assert link.frame_samples == round(own * 1e3)


@pytest.mark.parametrize("key", FRAME_KEYS)
def test_a_frame_key_beside_a_standard_is_refused(key):
    with pytest.raises(InputError, match=f"fixes the frame, so {key} cannot"):
        Link(standard="802.11p", **{key: KEYS[key].default or [0]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"standard": "5g"}, "Choose from: lte"),
        ({"pci": 1}, "pci needs standard lte"),
        ({"standard": "802.11a", "rnti": 1}, "rnti needs standard lte"),
        ({"standard": "lte", "pci": 504}, "at most 503"),
        ({"standard": "lte", "rnti": "0xFFFE"}, "rnti must be from 1"),
        ({"standard": "lte", "rnti": "0xG"}, "rnti must be a number"),
        ({"standard": "lte", "sample_rate": 1e6}, "takes 1095000 Hz"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Link(**keys)


def test_identifiers(tmp_path):
    (tmp_path / "link.toml").write_text('[frame]\nstandard = "lte"\npci = 0\nrnti = 0x1234\n')
    assert Link.load(tmp_path / "link.toml") == Link(standard="lte", pci="0", rnti="0X1234")
    assert (Link(standard="lte").pci, Link(standard="lte").rnti) == (None, 0xFFFF)
    assert not {"standard", "pci", "rnti"} & Link().to_dict().keys()
