import pytest
import semver
from hypothesis import given
from hypothesis import strategies as st

from domain.common.errors import Conflict, Invalid
from domain.common.version_numbers import check_number, sort_key
from domain.lifecycle import commands
from domain.prompts.content import About
from tests.support.story import Story, content

BREAKING = content(variables=[{"name": "tone"}], output_format="json")
ADDING = content(variables=[{"name": "tone", "default": "plain"}])
NUMBERS = st.from_regex(r"[019]\.(0|9|10)\.0(-(0|9|10|a|A|a-|rc)(\.(0|2|10|a)){0,2})?(\+b)?", fullmatch=True)


def published(*numbers):
    story = Story()
    for number in numbers:
        story.publish(number)
    return story


def unnumbered(story, body, bump=None):
    return story.do(commands.Publish, content=body, about=About(changelog="Changed."), bump=bump)


def deprecate(story, version, reason="it misroutes refunds"):
    return story.do(commands.Deprecate, version=version, reason=reason)


@pytest.mark.parametrize("number", ["1.10", "v1.0.0", "01.0.0", "1.0.0-01", "1.0.0-", "1.0.0\n", "١.0.0", "1.0.0+a+b"])
def test_a_number_must_be_semver(number):
    with pytest.raises(Invalid, match="is not a semver number"):
        check_number(number)


@given(NUMBERS, NUMBERS)
def test_sort_keys_have_semvers_order(one, other):
    assert (sort_key(one) < sort_key(other)) == (semver.Version.parse(one) < semver.Version.parse(other))


def test_too_small_a_bump_is_refused_with_each_breaking_change_and_the_number_to_use():
    with pytest.raises(Conflict) as refused:
        published("1.4.2").publish("1.5.0", body=BREAKING)
    assert str(refused.value).splitlines() == [
        "support/router 1.5.0 is too small a step from 1.4.2. This is a major change:",
        '  major: the required variable "tone" is new',
        "  major: the output format changed from text to json",
        "Publish it as 2.0.0.",
    ]


@pytest.mark.parametrize(
    ("earlier", "number", "body", "fitting"),
    [
        (["0.1.0"], "0.2.0", BREAKING, "1.0.0"),
        (["1.0.0"], "1.0.1-rc.1", ADDING, "1.1.0"),
        (["1.0.0", "1.1.0-rc.1"], "1.1.0", BREAKING, "2.0.0"),
        (["1.4.2", "2.0.0"], "1.4.3", ADDING, "1.5.0"),
        (["1.4.2", "2.0.0"], "1.4.3", BREAKING, "3.0.0"),
    ],
)
def test_the_number_to_use_is_free_and_enough(earlier, number, body, fitting):
    story = published(*earlier)
    with pytest.raises(Conflict, match=f"Publish it as {fitting}"):
        story.publish(number, body=body)
    assert fitting in story.publish(fitting, body=body).state.versions


def test_a_pre_release_promises_no_compatibility():
    story = published("1.0.0").publish("2.0.0-rc.1", body=BREAKING).publish("2.0.0-rc.2").publish("2.0.0", body=ADDING)
    assert story.events[0].version == "2.0.0"


def test_a_fix_to_an_older_line_is_compared_with_that_line():
    assert published("1.4.2").publish("2.0.0", body=BREAKING).publish("1.4.3").events[0].version == "1.4.3"


@pytest.mark.parametrize(
    ("earlier", "body", "bump", "number"),
    [
        ([], BREAKING, None, "1.0.0"),
        (["0.3.0-rc.1"], BREAKING, None, "0.3.0"),
        (["1.9.3"], content("Reworded."), None, "1.9.4"),
        (["1.9.3", "2.0.0-rc.1"], ADDING, None, "1.10.0"),
        (["1.9.3+build.5"], BREAKING, None, "2.0.0"),
        (["1.9.3"], content("Reworded."), "major", "2.0.0"),
    ],
)
def test_with_no_number_the_next_fitting_one_is_taken(earlier, body, bump, number):
    story = unnumbered(published(*earlier), body, bump)
    assert story.events[0].version == number
    assert unnumbered(story, body, bump).events == []


def test_a_bump_that_is_asked_for_must_be_enough():
    with pytest.raises(Conflict, match=r"A minor bump of support/router is too small"):
        unnumbered(published("1.0.0"), BREAKING, "minor")


def test_every_version_after_the_first_needs_a_changelog():
    story = Story().publish("1.0.0", changelog="")
    with pytest.raises(Invalid, match="needs a changelog"):
        story.publish("1.0.1", changelog=" \n")


def test_a_version_never_changes():
    with pytest.raises(Conflict, match="already published with other content"):
        published("1.0.0").publish("1.0.0", body=ADDING)


def test_versions_that_differ_only_in_build_metadata_are_refused():
    with pytest.raises(Conflict, match="only in build metadata"):
        Story().publish("1.0.0+a", body=ADDING).publish("1.0.0+b", body=ADDING)


def test_a_release_that_breaks_the_stable_contract_is_major_whatever_its_number():
    story = Story(review={"approvals_for_major": 2}).publish("1.0.0").publish("1.1.0", body=ADDING).in_prod("1.1.0")
    terms = story.start("1.0.0").release.terms
    assert (terms.major, terms.approvals) == (True, 2)


def test_a_named_approver_is_needed_on_top_of_the_count():
    story = Story().publish("1.0.0", approvers=["legal"]).in_review("1.0.0").approve().advance()
    assert (story.release.state, story.release.missing_approvers) == ("review", ["legal"])
    assert story.approve("legal").advance().release.state == "staging"


def test_the_stable_versions_approvers_and_tags_bind_the_next_release():
    story = Story().publish("1.0.0", approvers=["reviewer-0"], must_pass=["safety"]).in_prod("1.0.0")
    terms = story.publish("1.0.1", approvers=["legal"]).start("1.0.1").release.terms
    assert (terms.approvers, terms.must_pass) == (("legal", "reviewer-0"), ("safety",))


def test_an_approver_who_published_the_version_drops_out_and_the_count_holds():
    terms = Story().publish("1.0.0", approvers=["author"]).start("1.0.0").release.terms
    assert (terms.approvers, terms.approvals) == ((), 1)


def test_a_first_release_is_not_major_and_a_higher_major_is():
    story = Story(review={"approvals_for_major": 2}).in_prod("2.0.0")
    assert (story.release.terms.approvals, story.start("3.0.0").release.terms.approvals) == (1, 2)


def test_deprecating_needs_a_reason():
    with pytest.raises(Invalid, match="Say why"):
        deprecate(published("1.0.0"), "1.0.0", " ")


def test_a_deprecated_version_cannot_be_released():
    with pytest.raises(Conflict, match=r"deprecated \(it misroutes refunds\)"):
        deprecate(published("1.0.0"), "1.0.0").start("1.0.0")


def test_rollback_skips_a_deprecated_version():
    story = deprecate(Story().in_prod("1.0.0", "1.1.0", "1.2.0"), "1.1.0")
    assert story.do(commands.RollBack).serves() == "1.0.0"


def test_deprecating_a_live_candidate_withdraws_it():
    story = deprecate(Story().in_prod("1.0.0").in_canary("1.1.0"), "1.1.0")
    assert (story.release.state, story.state.pin("prod").candidate, story.serves("staging")) == (
        "aborted",
        None,
        "1.0.0",
    )


def test_deprecating_a_stable_version_points_to_rollback():
    with pytest.raises(Conflict, match=r"serves it.*promptramp rollback support/router"):
        deprecate(Story().in_prod("1.0.0"), "1.0.0")


def test_a_refused_deprecation_names_prod_before_any_other_environment():
    with pytest.raises(Conflict, match="prod serves it"):
        Story().in_prod("1.0.0").do(commands.Deprecate, version="1.0.0", reason="old")
