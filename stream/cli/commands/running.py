"""The commands that run the service: `demo`, `up` and `serve`, and `bundle`, which takes it to a server."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from schemas.errors import UserError, suggestion
from stream.audit.location import DEFAULT_DATA
from stream.cli.options import (
    ConfigOption,
    DataOption,
    GeographyOption,
    PresetOption,
    port_option,
)
from stream.cli.output import check_outputs, tell
from stream.cli.setup import plan_flags, service_plan
from stream.config.topics import SERVICES, STAGE_NAMES, ServiceName

if TYPE_CHECKING:
    import asyncio

    from stream.runtime.services import Host


def demo(
    servers: Annotated[bool, typer.Option(help="Use real Kafka and Redis, where there are Java and Maven.")] = True,
    preset: PresetOption = None,
    kafka_port: Annotated[int | None, port_option("Kafka's port. Default: 9092, or else any free one.")] = None,
    web_port: Annotated[int | None, port_option("The console's port. Default: 8000, or else any free one.")] = None,
) -> None:
    """Play a simulated province with planted outbreaks through the services, and show the signals."""
    import tempfile

    from stream.cli.demo.running import Demo
    from stream.config.loading import load_config

    # None of the user's settings: invented outbreaks must not reach a real channel or audit database.
    config = load_config(flags={"preset": preset}, environment={})
    with tempfile.TemporaryDirectory(prefix="episignal-demo-") as folder:
        stay = sys.stdin.isatty() and sys.stdout.isatty()
        Demo(Path(folder), config, stay, kafka_port, web_port).run(servers)


def up(
    data: DataOption = DEFAULT_DATA,
    kafka_port: Annotated[int, port_option("Kafka's port.")] = 9092,
    web_port: Annotated[int | None, port_option("The console's port. Default: 8000.")] = None,
    config: ConfigOption = None,
    geography: GeographyOption = None,
    preset: PresetOption = None,
    clock: Annotated[
        Literal["wall", "data"] | None,
        typer.Option(help="What closes the days: the wall clock (the default), or `send --play`."),
    ] = None,
) -> None:
    """Run Kafka, Redis and every service on this machine, until Ctrl-C or SIGTERM."""
    from stream.cli.local.running import run_locally
    from stream.config.logs import start_logging
    from stream.runtime.reloading import read_source

    flags = plan_flags(geography, preset) | {"web.port": web_port, "clock": clock}
    # It has one worker, to which further partitions would only bring smaller batches. An older folder may have more.
    source = read_source(config, flags, {} if (data / "kafka").exists() else {"kafka.partitions": 1})
    plan = service_plan(source.started_with)
    start_logging(plan.config.log_format)
    tell(f"Starting Kafka and Redis in {data}.")
    run_locally(plan, data, kafka_port, _announce, tell, source)


def bundle(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: a name with the version and the platform.")
    ] = None,
    source: Annotated[Path, typer.Option(metavar="DIR", help="episignal's clone.")] = Path(),
) -> None:
    """Make one file that installs episignal and Kafka with no internet. It holds neither Python nor Java."""
    from stream.cli.bundle import make_bundle

    check_outputs([out], [])
    make_bundle(source, out, tell)


async def _announce(host: "Host", _: "asyncio.Event") -> None:
    import asyncio
    import logging

    from stream.cli.display import advice_lines

    config = host.plan.config
    host.offer_first_account()
    print(f"ready kafka={config.kafka.servers} web=http://{config.web.host}:{config.web.port}", flush=True)
    while not (status := await host.status()).last_closed_day:
        await asyncio.sleep(2)
    for line in advice_lines(status):
        logging.getLogger(__name__).info(line)


_CHOICES: dict[str, tuple[ServiceName, ...]] = {name: (name,) for name in SERVICES}
_CHOICES |= {"worker": STAGE_NAMES, "all": SERVICES}


def serve(
    services: Annotated[
        list[str],
        typer.Argument(
            metavar="SERVICE...",
            help=f"Any of {', '.join(SERVICES)}; `worker` for intake, ledger and detector; or `all`.",
            show_default=False,
        ),
    ],
    config: ConfigOption = None,
    geography: GeographyOption = None,
    preset: PresetOption = None,
    data: DataOption = DEFAULT_DATA,
) -> None:
    """Run services against your own Kafka and Redis (EPISIGNAL_KAFKA_SERVERS, EPISIGNAL_REDIS_URL)."""
    for service in services:
        if service not in _CHOICES:
            raise UserError(f'There is no service "{service}". {suggestion(service, _CHOICES)}')

    import asyncio

    from stream.cli.local.stack import running_settings
    from stream.config.logs import log_config_warnings, start_logging
    from stream.runtime.reloading import read_source
    from stream.runtime.services import run_services

    names = list(dict.fromkeys(name for service in services for name in _CHOICES[service]))
    source = read_source(config, plan_flags(geography, preset), running_settings(data))
    settings = source.started_with
    if names == ["ticker"] and settings.clock == "data":
        raise UserError('With clock = "data" the days are closed by `send --play`, and no ticker runs.')
    start_logging(settings.log_format)

    async def announce(host: "Host", _: asyncio.Event) -> None:
        if "web" in names:
            host.offer_first_account()
        print(f"ready {' '.join(names)}", flush=True)

    plan = service_plan(settings)
    log_config_warnings(plan.unmatched_areas())
    asyncio.run(run_services(plan, names, announce, data, source=source))
