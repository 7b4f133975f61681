import jax
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def float64(request):
    """Tests run with x64 on, unless they are marked `float32`."""
    with jax.enable_x64(not request.node.get_closest_marker("float32")):
        yield


@pytest.fixture(autouse=True)
def without_the_users_cache(monkeypatch):
    monkeypatch.setenv("JAXGOF_CACHE", "off")


@pytest.fixture
def rng():
    return np.random.default_rng(20090601)


@pytest.fixture
def regression(rng):
    """200 rows with normal errors of sd 0.5. One size lets tests share compiled code."""
    x = rng.uniform(0, 2, 200)
    return x, np.exp(x) + 0.5 * rng.normal(size=200)


@pytest.fixture
def compilations():
    """A list that gains an entry for each compilation, on any thread."""
    seen = []

    def listen(event, _seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
