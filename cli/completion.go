package cli

import (
	"io"

	"github.com/urfave/cli/v2"
)

// The scripts ask synql for commands and flags, and leave the rest to the shell's file names.
const (
	bashCompletion = `_synql() {
  local word=${COMP_WORDS[COMP_CWORD]} offers=
  if ((COMP_CWORD == 1)); then
    offers=$(SHELL=bash synql --generate-bash-completion 2>/dev/null)
  elif [[ $word == -* ]]; then
    offers=$(SHELL=bash synql "${COMP_WORDS[1]}" - --generate-bash-completion 2>/dev/null)
  fi
  COMPREPLY=($(compgen -W "$offers" -- "$word"))
}
complete -o default -F _synql synql
`
	zshCompletion = "autoload -U +X bashcompinit && bashcompinit\n" + bashCompletion
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", ArgsUsage: "bash|zsh|fish", Usage: "print a shell's completion script",
		Description: example("source <(synql completion bash)", "synql completion fish | source"),
		Action: withArgs(1, 1, func(c *cli.Context, out *output) (err error) {
			script := map[string]string{"bash": bashCompletion, "zsh": zshCompletion}[c.Args().First()]
			if c.Args().First() == "fish" {
				script, err = c.App.ToFishCompletion()
			} else if script == "" {
				err = usage(c, "there is no completion for %q", c.Args().First())
			}
			if err == nil {
				_, err = io.WriteString(out.w, script)
			}
			return err
		}),
	}
}
