"""The report's style sheet."""

STYLE = """
:root {
  color-scheme: light dark;
  --page: #f4f6f9; --card: #fff; --ink: #1b2430; --soft: #5b6777; --rule: #e1e6ed;
  --data: #1f66b8; --fit: #f07a13; --bad: #c62f3b; --note: #fff6e2; --note-edge: #dc9a12;
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    --page: #12161c; --card: #1b212a; --ink: #e6eaf0; --soft: #9aa6b6; --rule: #2f3845;
    --data: #66abf7; --bad: #ff7580; --note: #33290f;
  }
}
* { box-sizing: border-box }
body {
  max-width: 1180px; margin: 0 auto; padding: 28px 20px; background: var(--page); color: var(--ink);
  font: 15px/1.45 system-ui, "Segoe UI", Roboto, "DejaVu Sans", sans-serif; overflow-wrap: anywhere;
}
h1 { margin: 0; font-size: 26px }
h2 { margin: 30px 0 8px; font-size: 18px }
h3 { margin: 0 0 6px; font-size: 15px }
p { margin: 4px 0 10px; color: var(--soft) }
figcaption, footer, small { color: var(--soft); font-size: 13px }
footer { margin-top: 28px }
.row { display: grid; gap: 14px; grid-template-columns: repeat(auto-fill, minmax(min(100%, 420px), 1fr)) }
.row + .row { margin-top: 14px }
.row.narrow { grid-template-columns: repeat(auto-fill, minmax(min(100%, 310px), 1fr)) }
.row.tiles { display: flex; flex-wrap: wrap; margin-top: 18px }
.tiles .card { flex: 1 1 auto }
.card {
  margin: 0; padding: 14px 16px; background: var(--card); border: 1px solid var(--rule); border-radius: 8px;
  break-inside: avoid;
}
.tiles b { display: block; font-size: 22px; white-space: nowrap }
.tiles small { display: block }
.bad b { color: var(--bad) }
ul { margin: 0; padding: 0; list-style: none }
li + li { margin-top: 6px }
.warnings li { padding: 9px 14px; background: var(--note); border-left: 4px solid var(--note-edge) }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 4px 0; text-align: left; vertical-align: top; font-weight: normal }
tr + tr { border-top: 1px solid var(--rule) }
th { padding-right: 12px; color: var(--soft); white-space: nowrap }
td { text-align: right }
summary { margin-top: 6px; cursor: pointer; color: var(--data) }
figure > svg { display: block; width: 100%; margin-bottom: 6px }
.narrow figure > svg { max-height: 320px }
text { fill: var(--soft); font-size: 12px }
.label { fill: var(--ink) }
.middle { text-anchor: middle }
.end { text-anchor: end }
.grid { stroke: var(--rule) }
.frame { fill: none; stroke: var(--soft); stroke-opacity: .6 }
.dots, .line { fill: none; stroke: var(--data); stroke-linecap: round; stroke-linejoin: round }
.dots { stroke-width: 5 }
.line { stroke-width: 1.6 }
.cloud { stroke-width: 2; stroke-opacity: .4 }
.sparse { stroke-width: 3; stroke-opacity: .75 }
.ideal { stroke: var(--fit); stroke-width: 3.5 }
.fit { stroke: var(--fit); stroke-width: 2; stroke-dasharray: 7 6 }
.loss { stroke: var(--bad); stroke-width: 2 }
.band { fill: var(--data); fill-opacity: .18 }
"""
