"""Follows a live source in the background of an async test."""

import asyncio
from contextlib import aclosing, asynccontextmanager

import numpy as np

from devices.source import Chunk, Notice, Profile
from tests.support.broker import until


class Heard:
    def __init__(self):
        self.items = []
        self.task = None

    def chunks(self, channel):
        return [item for item in self.items if isinstance(item, Chunk) and item.channel == channel]

    def samples(self, channel):
        return np.concatenate([[], *(chunk.samples for chunk in self.chunks(channel))])

    def profiles(self):
        return [item for item in self.items if isinstance(item, Profile)]

    def notices(self, state):
        return [i.detail for i in self.items if isinstance(i, Notice) and i.state == state]

    async def until(self, condition):
        """Raises what the source raises."""
        await until(lambda: condition() or self.task.done(), timeout=120)
        if self.task.done():
            self.task.result()
        assert condition()


@asynccontextmanager
async def listening(source):
    heard = Heard()

    async def follow():
        async with aclosing(source.items()) as items:
            async for item in items:
                heard.items.append(item)

    heard.task = asyncio.create_task(follow())
    try:
        yield heard
    finally:
        heard.task.cancel()
        await asyncio.gather(heard.task, return_exceptions=True)
