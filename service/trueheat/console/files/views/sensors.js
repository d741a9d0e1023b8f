// Every instrument's health, worst first.

import { switchSensor } from "../actions/plant.js";
import { link } from "../parts/address.js";
import { el, fill, mark, panel } from "../parts/dom.js";
import { counted, decimals, percent, signed, uncertainty, unitName } from "../parts/format.js";
import { patiently } from "../parts/service.js";
import { Table } from "../parts/table.js";
import { label, labelAndName } from "../parts/words.js";

const STATES = {
  bias: ["Reads wrong", "warning"],
  frozen: ["Frozen", "warning"],
  implausible: ["Impossible reading", "warning"],
  suspect: ["Suspect", "note"],
  out_of_service: ["Out of service", "note"],
  silent: ["No readings"],
  sound: ["Sound"],
  unchecked: ["Cannot be checked"],
};
// The least share of an error that the balances see, for each word.
const CHECKED = [
  [0.5, "well"],
  [0.1, "partly"],
  [0.01, "hardly"],
  [0, "not at all"],
];

export class Sensors {
  constructor(name) {
    this.box = panel("sensors", "Sensor health, worst first");
    this.root = this.box.root;
    this.table = new Table({
      name: "sensors",
      file: `${name}-calibration-list`,
      save: "Download the calibration list",
      empty: "This plant has no sensors.",
      marks: (it) => ({
        "data-sensor": it.name,
        class: STATES[it.state][1] === "warning" && "suspect",
      }),
    });
    const key =
      "Bias is the reading less the true value; it is bold where it is clearly not zero. " +
      "A sound sensor fails about 5 % of its tests by chance. " +
      "A sensor that the balances hardly check can be wrong without anyone knowing.";
    this.box.body.append(el("p.remark", key), this.table.root);
  }

  async draw({ data: { unit } }) {
    const { heats, sensors } = await patiently(`/${unit.name}/health`);
    this.sensors = new Map(sensors.map((it) => [it.name, it]));
    fill(this.box.aside, `over the last ${counted(heats, unit.noun)}`);
    const filed = (title, value) => ({ title, value, show: false });
    const trend = (it) => link(unit.name, undefined, { view: "trends", names: [it.name] });
    const toggle = ({ name, label, state }) => {
      const words = state === "out_of_service" ? "Put back" : "Take out";
      const onclick = () => switchSensor(unit, this.sensors.get(name));
      return el("button", { onclick, "aria-label": `${words} ${label}` }, `${words}…`);
    };
    this.table.draw(
      [
        {
          title: "Sensor",
          value: (it) => it.label,
          show: (it) => el("a.name", { href: trend(it) }, labelAndName(unit, it.name)),
        },
        filed("Name", (it) => it.name),
        {
          title: "State",
          kind: "state",
          value: (it) => STATES[it.state][0],
          show: (it) => state(unit, it),
        },
        { title: "Bias", kind: "number", value: (it) => it.bias, show: bias },
        filed("Sigma of the bias", (it) => it.bias_sigma),
        { title: "Unit", untitled: true, kind: "unit", value: (it) => unitName(it.unit) },
        {
          title: "Tests failed",
          kind: "number",
          value: (it) => it.failed_share,
          show: (it) => share(it.failed_share),
        },
        {
          title: "Checked by the balances",
          kind: "checked",
          value: (it) => it.checked,
          show: checked,
        },
        { title: "Readings", kind: "number.quiet.count", value: (it) => it.readings },
        filed("Could also be", (it) => it.lookalikes.join(" ")),
        { title: "Service", untitled: true, kind: "number", show: toggle },
      ],
      sensors,
    );
  }
}

const share = (value) => (value === null ? "–" : `${percent(value)} %`);

function state(unit, it) {
  const [words, level] = STATES[it.state];
  const others = it.lookalikes.slice(0, 3).map((name) => label(unit, name));
  return [
    level ? el("b", mark(level), words) : words,
    others.length > 0 &&
      el(".remark", `or else: ${others.join(", ")}${it.lookalikes.length > 3 ? ", …" : ""}`),
  ];
}

function bias({ bias: value, bias_sigma: sigma, state }) {
  const digits = decimals(sigma ?? Math.abs(value) / 20, value);
  const clear = state === "bias" || Math.abs(value) > 3 * (sigma ?? Infinity);
  return [
    el(clear ? "b" : "span", signed(value, digits)),
    sigma > 0 && el("span.quiet", ` ± ${uncertainty(sigma, digits)}`),
  ];
}

function checked({ checked: value }) {
  if (value === null) return "–";
  const [, word] = CHECKED.find(([least]) => value >= least);
  return el(
    "div",
    el("progress", { value: value.toFixed(2), "aria-hidden": "true" }),
    el("span", word),
  );
}
