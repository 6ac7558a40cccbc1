"""Resolves a ref to a version that the caller's token may read."""

from sqlmodel import Session

from domain.common.errors import Forbidden
from domain.common.names import Ref
from domain.lifecycle.authorization import Caller
from domain.lifecycle.state import Version
from store.registry import catalog


def readable_version(session: Session, caller: Caller, ref: Ref) -> Version:
    version = catalog.version(session, ref)
    if not version.served and not caller.has("viewer"):
        raise Forbidden(f"An app's token reads only what an environment has served, and none has served {ref}.")
    return version
