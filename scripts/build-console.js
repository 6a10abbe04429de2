import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const destination = join(root, "dist/console");
const licences = ["preact", "uplot"].map(
  (name) => `/*! ${name}\n${readFileSync(join(root, "node_modules", name, "LICENSE"), "utf8")}*/`,
);

const { outputFiles } = await build({
  absWorkingDir: join(root, "src/console"),
  entryPoints: ["main.tsx", "icon.svg", "index.html"],
  loader: { ".html": "copy", ".svg": "copy" },
  outdir: destination,
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2023",
  footer: { js: licences.join("\n") },
  write: false,
});

// A server from this checkout may be starting. It must never see half a file, or a folder without its page.
mkdirSync(join(root, "dist"), { recursive: true });
const draft = mkdtempSync(join(root, "dist/.console-"));
try {
  const staged = join(draft, "console");
  mkdirSync(staged);
  for (const { path, contents } of outputFiles) writeFileSync(join(staged, basename(path)), contents);
  try {
    renameSync(staged, destination);
  } catch (error) {
    if (!existsSync(destination)) throw error;
    for (const { path } of outputFiles) renameSync(join(staged, basename(path)), path);
  }
} finally {
  rmSync(draft, { recursive: true });
}
