// A slider and a number box for each value that controls.py lists.
"use strict";

class Slider {
  constructor(spec, number, onSet) {
    this.spec = {...spec};
    this.row = element("div", "", "slider");
    const label = element("label", spec.label);
    this.range = Object.assign(element("input"), {type: "range", ariaLabel: spec.label, min: 0});
    this.box = Object.assign(element("input"), {type: "number", step: "any", id: `value-${number}`});
    label.htmlFor = this.box.id;
    this.row.dataset.key = spec.key;
    this.row.append(label, this.range, this.box);
    this.range.addEventListener("input", () => {
      this.write(this.valueAt(this.range.value / this.range.max));
      onSet({[spec.key]: this.box.value});
    });
    this.box.addEventListener("change", () => {
      this.show(this.box.value);
      onSet({[spec.key]: this.box.value});
    });
    this.show(spec.value);
  }

  scaled(value) {
    return this.spec.is_log ? Math.log10(value) : value;
  }

  valueAt(share) {
    const {low, high, is_log, is_whole} = this.spec;
    const place = (1 - share) * this.scaled(low) + share * this.scaled(high);
    const value = is_log ? 10 ** place : place;
    return is_whole ? Math.round(value) : Number(value.toPrecision(high > 1e6 * low && is_log ? 2 : 3));
  }

  write(given) {
    const value = Number(given), isLong = Math.abs(value) >= 1e6 || (value && Math.abs(value) < 1e-4);
    this.box.value = given === "" ? "" : isLong ? value.toExponential().replace("+", "") : value;
    this.range.ariaValueText = this.box.value;
    this.row.classList.toggle("moved", value !== this.spec.own);
  }

  // A value beyond the slider's ends widens it.
  show(given) {
    const spec = this.spec, value = Number(given);
    if (given !== "" && (value > 0 || !spec.is_log)) {
      [spec.low, spec.high] = [Math.min(spec.low, value), Math.max(spec.high, value)];
    }
    const [low, high] = [spec.low, spec.high].map(end => this.scaled(end));
    this.range.max = spec.is_whole ? 40 : spec.is_log ? Math.max(100, Math.round(10 * (high - low))) : 100;
    const share = (this.scaled(Math.max(value, spec.low)) - low) / (high - low);
    this.range.value = Math.round(share * this.range.max);
    this.write(given);
  }
}

class Sliders {
  constructor(holder, onSet) {
    Object.assign(this, {holder, onSet, byKey: new Map()});
  }

  build(specs) {
    this.byKey = new Map(specs.map((spec, k) => [spec.key, new Slider(spec, k, this.onSet)]));
    this.holder.replaceChildren(...specs.flatMap((spec, k) => [
      ...(spec.group === specs[k - 1]?.group ? [] : [element("h2", spec.group)]),
      this.byKey.get(spec.key).row,
    ]));
  }

  set(values) {
    for (const [key, value] of Object.entries(values)) this.byKey.get(key).show(value);
    this.onSet(values);
  }
}
