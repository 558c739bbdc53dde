import pytest
from clusters import PATIENCE_SECONDS, local_client, wait_until


@pytest.fixture(scope="module")
def cluster_client():
    with local_client(2) as client:
        yield client


@pytest.fixture
def client(cluster_client):
    """Every test, however it ends, must leave the cluster without tasks, shuffles or actors."""

    def count_actors(dask_worker):
        return len(dask_worker.state.actors)

    cluster_client.wait_for_workers(2, PATIENCE_SECONDS)
    yield cluster_client
    scheduler = cluster_client.cluster.scheduler
    wait_until(lambda: not scheduler.tasks and not scheduler.plugins["shuffle"].active_shuffles)
    wait_until(lambda: not any(cluster_client.run(count_actors).values()))
