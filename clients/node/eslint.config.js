// Run from the top of the repository, so that it also reaches the dashboard.
import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

export default typescript.config(
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error" } },
  {
    files: ["clients/node/{src,test}/**/*.{js,ts}"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { globals: globals.node, parserOptions: { project: true, tsconfigRootDir: import.meta.dirname } },
  },
  {
    files: ["coord/web/ui/*.js"],
    languageOptions: { globals: globals.browser },
    rules: { "no-unused-private-class-members": "off" }, // it takes `this.#a ??= b` for a mere write
  },
);
