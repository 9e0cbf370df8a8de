"""A run as one HTML page that needs nothing else. Its size does not grow with the number of trials."""

import base64
import io
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from runner.errors import InputError
from runner.reports import answers, comparison, formats, rankings
from runner.reports.summary import summarise
from runner.results.run import StoredRun

_ROWS, _POINTS, _ERRORS = 60, 6, 20
_LONGEST_LIST = 200
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _table(columns: Mapping[str, Sequence[str]]) -> str:
    kinds = [' class="text"' if name in formats.TEXT_COLUMNS else "" for name in columns]

    def row(tag: str, cells: Any) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{escape(cell[:200])}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
            + "</tr>"
        )

    body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
    return f'<div class="scroll"><table><thead>{row("th", columns)}</thead><tbody>{body}</tbody></table></div>'


def overview(run: StoredRun) -> str:
    """The state and the summary: the page's top, and what a notebook shows."""
    failed = int((run.trials["status"] != "ok").sum())
    state = f"{len(run.trials):,} of {run.manifest['trials']:,} trials"
    if failed:
        state += f", of which {failed:,} failed"
    parts = [f"<p><b>{escape(run.name)}</b>: {escape(run.state)}, {state}.</p>"]
    parts += [f"<p><b>Warning:</b> {escape(message)}</p>" for message in run.warnings]
    if len(run.trials):
        summary = summarise(run)
        parts.append(_table(formats.summary_columns(run, summary.head(_ROWS))))
        if len(summary) > _ROWS:
            parts.append(f"<p>The first {_ROWS} of {len(summary):,} rows.</p>")
        parts += [f"<p>{escape(line)}</p>" for line in answers.lines(run)]
    return "".join(parts)


def _ranking(run: StoredRun) -> str:
    good = run.trials[run.trials["status"] == "ok"]
    if good.empty or (good["method"].nunique() < 2 and not any(key.startswith("methods.") for key in run.swept)):
        return ""
    ranking = comparison.compare([run])
    verdicts, across = Counter(each.verdict for each in ranking.standings), rankings.tally(ranking)
    counts = "; ".join(f"{verdict} at {count:,}" for verdict, count in verdicts.most_common(10))
    parts = [
        "<h2>Which method wins</h2>",
        f"<p>Of {verdicts.total():,} points: {escape(counts)}.</p>" if verdicts.total() > 1 else "",
        _table(across) if across else "",
    ]
    for heading, columns in rankings.by_point(ranking, _ROWS if across else _POINTS):
        parts += [f"<h3>{escape(heading)}</h3>", _table(columns)]
    return "".join([*parts, f"<p>{escape(rankings.footnote(ranking))}</p>"])


def _failures(run: StoredRun) -> str:
    failed = run.trials[run.trials["status"] != "ok"]
    if failed.empty:
        return ""
    counts, parts = failed["error"].value_counts(), ["<h2>Failed trials</h2>"]
    for trial in failed.drop_duplicates("error").head(_ERRORS).itertuples():
        others = f", and {counts[trial.error] - 1:,} more" if counts[trial.error] > 1 else ""
        parts.append(
            f"<h3>Trial {trial.trial} ({escape(trial.method)}){others}</h3><pre>{escape(trial.error[-4000:])}</pre>"
        )
    if len(counts) > _ERRORS:
        parts.append(f"<p>The first {_ERRORS} of {len(counts):,} different errors.</p>")
    return "".join(parts)


def _abridged(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _abridged(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list) and len(json.dumps(value)) > 40 * _LONGEST_LIST:
        return f"({len(value):,} entries: see spec.json in the run's folder)"
    return [_abridged(entry) for entry in value] if isinstance(value, list) else value


def _repeating(run: StoredRun) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in run.manifest["versions"].items())
    spec = re.sub(
        r"\[\n[\d\s.,e+-]+\]",
        lambda numbers: re.sub(r"\s+", "", numbers[0]).replace(",", ", "),
        json.dumps(_abridged(run.spec), indent=2, ensure_ascii=False),
    )
    return (
        "<h2>To repeat this run</h2><p>Started "
        f"{escape(run.manifest['started'])} on {escape(run.manifest['cpu'])}, with "
        f"{escape(versions)}. Save the spec as <code>spec.json</code> and give it to <code>stopline run</code>.</p>"
        f"<details><summary>The spec, with every default</summary><pre>{escape(spec)}</pre></details>"
    )


def write(run: StoredRun, path: Path, figures_folder: Path | None, form: str, simulate: bool) -> Path:
    from runner.reports import figures

    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: exists and is not a page, so it is not overwritten")
    drawn, notes = figures.draw_all(run, simulate)
    pictures = []
    try:
        with figures.canvas.styled():
            for each in drawn:
                svg = io.BytesIO()
                each.figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
                image = (
                    f'<img alt="{escape(each.title)}" '
                    f'src="data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}">'
                )
                pictures.append(
                    f"<figure><h3>{escape(each.title)}</h3>{image}<figcaption>{escape(each.caption)}</figcaption></figure>"
                )
                if figures_folder:
                    figures_folder.mkdir(parents=True, exist_ok=True)
                    each.figure.savefig(
                        figures_folder / f"{re.sub(r'[^A-Za-z0-9_.-]', '_', each.name)}.{form}", dpi=150
                    )
        details = formats.detail_columns(run, _ROWS) if len(run.trials) else {}
        body = [
            f"<h1>{escape(run.name)}</h1><p>{escape(run.spec.get('description') or '')}</p><h2>Summary</h2>",
            overview(run),
            _table(details) if details else "",
            _ranking(run),
            f'<h2>Figures</h2><div class="figures">{"".join(pictures)}</div>' if pictures else "",
            *(f"<p>{escape(note)}</p>" for note in notes),
            _failures(run),
            _repeating(run),
        ]
        head = (
            f'<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
            f"<title>{escape(run.name)}</title><style>{Path(__file__).with_name('page.css').read_text()}</style>"
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            f'<!doctype html><html lang="en"><head>{head}</head><body>{"".join(body)}</body></html>',
            "utf-8",
            "replace",
        )
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be written: {error.strerror}. Choose another place with --output"
        ) from None
    return path
