from tests.pipeline.conftest import qlt, refusal  # noqa: F401
