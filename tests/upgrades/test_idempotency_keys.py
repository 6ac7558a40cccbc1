"""A request that is retried across an upgrade must find the events of its first attempt."""

from domain.lifecycle import commands
from store.eventlog import log
from tests.support.story import NAME

KEY_STORED_BY_0_1_0 = "968b8f547d2bb0c538dd7c117494f20ce0d7f1ef4657a416dcac3d18b3caec15"
TYPES_IN_0_1_0 = {
    *("SetPolicy", "Publish", "Deprecate", "SetPin", "RollBack"),
    *("StartRelease", "Approve", "Reject", "WaiveApprover", "Abort", "Pause", "Resume", "Promote"),
    *("StartExperiment", "StopExperiment", "ReleaseWinner", "ApproveVariant", "RejectVariant", "WaiveVariantApprover"),
}


def test_a_request_is_stored_under_the_same_key_as_before(api):
    api.request("PUT", f"/v1/policies/{NAME}", {}, headers={"Idempotency-Key": "once"})

    assert api.run(api.database.read(log.head)).idempotency_key == KEY_STORED_BY_0_1_0


def test_every_command_keeps_its_stored_type():
    assert TYPES_IN_0_1_0 - {getattr(kind, "type", None) for kind in vars(commands).values()} == set()
