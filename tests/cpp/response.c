/* The arguments are the names of layers, "--", and response files. For each file, print a line with
 * its status, checksum, shape and the index of each name, and write its fractions to FILE.out. */
#include <cogtables/cogtables.h>

int main(int argc, char **argv) {
    int dashes = 1;
    while (strcmp(argv[dashes], "--") != 0) dashes++;
    for (int i = dashes + 1; i < argc; i++) {
        cog_error error;
        cog_response *response = cog_open_response(argv[i], &error);
        printf("%d %s", error.status, response ? cog_response_checksum(response) : error.message);
        if (response) {
            cog_sharing sharing = response->sharing;
            printf(" %zu %zu", sharing.layers, sharing.nodes);
            for (int name = 1; name < dashes; name++)
                printf(" %d", cog_response_layer(response, argv[name]));
            if (cog_response_layer(response, NULL) != cog_response_layer(response, "")) return 1;
            char path[4096];
            snprintf(path, sizeof path, "%s.out", argv[i]);
            FILE *stream = fopen(path, "wb");
            fwrite(sharing.fractions, sizeof(double), sharing.layers * 3 * sharing.nodes, stream);
            fclose(stream);
        }
        printf("\n");
        cog_close_response(response);
    }
    return 0;
}
