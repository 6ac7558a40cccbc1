"""Answers questions with a promptramp prompt, and takes a thumbs-up for each answer."""

import asyncio
from contextlib import asynccontextmanager

from anthropic import AsyncAnthropic
from fastapi import FastAPI, Request
from pydantic import BaseModel

from promptramp import Client


@asynccontextmanager
async def lifespan(app: FastAPI):
    # Making a client waits for its first load, so it is done off the event loop.
    async with await asyncio.to_thread(Client) as prompts, AsyncAnthropic() as claude:
        yield {"prompts": prompts, "claude": claude}


app = FastAPI(lifespan=lifespan)


class Question(BaseModel):
    user: str
    question: str


class Rating(BaseModel):
    call: str
    up: bool


@app.post("/ask")
async def ask(body: Question, request: Request):
    prompt = request.state.prompts.get("shop/answer", key=body.user)
    call = await prompt.asend(request.state.claude, question=body.question)
    return {"answer": call.text, "call": call.id, "version": prompt.version}


@app.post("/rate", status_code=204)
async def rate(body: Rating, request: Request):
    request.state.prompts.score(body.call, "thumbs_up", body.up)
