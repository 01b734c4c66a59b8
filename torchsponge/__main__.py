"""`python -m torchsponge` is the `torchsponge` command."""

from torchsponge.cli import main

if __name__ == "__main__":
    main(prog_name="torchsponge")
