function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

function format(value) {
  return value === undefined ? '' : value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

/** Figures by row and column, over several rounds. It prints as a Markdown table of medians. */
export class Results {
  #rows = new Map();

  /** `ratios` are further columns: `[title, column, other column]`. */
  constructor(title, columns, ratios = []) {
    Object.assign(this, { title, columns, ratios });
  }

  add(row, column, value) {
    if (!this.#rows.has(row)) this.#rows.set(row, {});
    (this.#rows.get(row)[column] ??= []).push(value);
  }

  print() {
    const line = (cells) => `| ${cells.join(' | ')} |`;
    const heads = [...this.columns, ...this.ratios.map(([title]) => title)];
    const rows = [...this.#rows].map(([row, values]) => {
      const at = (column) => values[column] && median(values[column]);
      const ratios = this.ratios.map(([, a, b]) => (at(a) && at(b) ? `${(at(a) / at(b)).toFixed(2)}x` : ''));
      return line([row, ...this.columns.map((column) => format(at(column))), ...ratios]);
    });
    console.log(
      [line([this.title, ...heads]), line(['---', ...heads.map(() => '--:')]), ...rows, ''].join('\n'),
    );
  }
}
