// Checks a dashboard against Grafana's schema, which is published only as TypeScript types.
// Usage: node check-dashboard.cjs NPM_PREFIX DASHBOARD
const { execFileSync } = require("node:child_process");
const { readFileSync, writeFileSync } = require("node:fs");

const [prefix, path] = process.argv.slice(2);
// TypeScript takes no plain string for an enum, so these are looked up by value.
const enums = { '"mode": "absolute"': '"mode": ThresholdsMode.Absolute', '"type": "value"': '"type": MappingType.ValueToText' };
const json = Object.entries(enums).reduce((text, [plain, typed]) => text.replaceAll(plain, typed), readFileSync(path, "utf8"));
writeFileSync(
  `${prefix}/dashboard.ts`,
  `import { type Dashboard, MappingType, ThresholdsMode } from "@grafana/schema";\nexport const dashboard: Dashboard = ${json}`,
);
execFileSync("npx", ["tsc", "--noEmit", "--strict", "--skipLibCheck", "dashboard.ts"], { cwd: prefix, stdio: "inherit" });
console.log(`${path} fits the schema`);
