from tests.backends.conftest import adapter, no_real_server, server  # noqa: F401
from tests.pipeline.conftest import qlt, refusal  # noqa: F401
