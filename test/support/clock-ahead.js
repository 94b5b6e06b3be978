// Loaded into a process with `--import`, this puts its calendar CLOCK_AHEAD milliseconds into the future.
const ahead = Number(process.env.CLOCK_AHEAD);
const RealDate = Date;

globalThis.Date = class extends RealDate {
  constructor(...parts) {
    super(...(parts.length > 0 ? parts : [Date.now()]));
  }

  static now() {
    return RealDate.now() + ahead;
  }
};
