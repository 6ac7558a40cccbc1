"""What the gate saw."""

from sqlmodel import Field, SQLModel


class CaseResultRow(SQLModel, table=True):
    __tablename__ = "case_results"

    release: str = Field(primary_key=True)
    case: str = Field(primary_key=True)
    outcome: str
    data: str
