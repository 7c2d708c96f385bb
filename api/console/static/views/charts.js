// Throughput and spending over a run's time.

import { h, svg } from "../dom.js";
import { dollars, duration } from "../format.js";
import { loading } from "../widgets.js";

const HEIGHT = 100;

/** `timeline` is null while it loads. */
export function charts(timeline) {
  if (!timeline) return [card("Throughput", null, loading()), card("Spending", null, loading())];
  const { intervals, interval_seconds: seconds, isPriced } = timeline;
  const rates = intervals.map(({ calls }) => calls / seconds);
  let total = 0;
  const spent = intervals.map(({ cost }) => (total += cost));
  const peak = Math.max(0, ...rates);
  const width = intervals.length;
  const plot = (label, shapes) => [
    svg(
      "svg",
      {
        viewBox: `0 0 ${width} ${HEIGHT}`,
        preserveAspectRatio: "none",
        role: "img",
        "aria-label": label,
      },
      shapes,
    ),
    h("div.axis", h("span", "Start"), h("span", duration(width * seconds))),
  ];
  const note = (text) => h("p.quiet", text);
  return [
    card(
      "Throughput",
      peak > 0 && `Up to ${rate(peak)}`,
      peak ? plot("Model calls per second", bars(rates, peak)) : note("No model call has ended."),
    ),
    card(
      "Spending",
      total > 0 && `${dollars(total)} in all`,
      total
        ? plot("Dollars spent so far", area(spent, total))
        : note(isPriced ? "Nothing has been spent." : "No model has a known price."),
    ),
  ];
}

const rate = (calls) => `${calls.toLocaleString("en", { maximumSignificantDigits: 3 })} a second`;

const card = (title, figure, body) =>
  h("figure.card", h("figcaption", h("h2", title), h("span.quiet", figure)), h("div.plot", body));

function bars(values, peak) {
  return values.map((value, place) => {
    const height = (HEIGHT * value) / peak;
    return svg(
      "rect",
      { x: place + 0.1, width: 0.8, y: HEIGHT - height, height },
      svg("title", rate(value)),
    );
  });
}

function area(values, highest) {
  const line = `M0,${HEIGHT} ${values.map((value, place) => `L${place + 1},${HEIGHT * (1 - value / highest)}`).join(" ")}`;
  return [
    svg("path", { class: "fill", d: `${line} V${HEIGHT} Z` }),
    svg("path", { class: "line", d: line }),
  ];
}
