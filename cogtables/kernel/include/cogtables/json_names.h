/* The names of a response's layers, which its file holds as a JSON list (RFC 8259). */
#ifndef COGTABLES_JSON_NAMES_H
#define COGTABLES_JSON_NAMES_H

#include <stdlib.h>
#include <string.h>

typedef struct {
    const char *name;
    int index;
} cog_layer;

/* Each function that reads JSON returns the text after what it has read, or null if it is wrong. */

static inline const char *cog_json_space(const char *at) { return at + strspn(at, " \t\r\n"); }

/* The UTF-16 unit of an escape: a backslash, a "u" and four hexadecimal digits. */
static inline const char *cog_json_unit(const char *at, unsigned long *unit) {
    if (at[0] != '\\' || at[1] != 'u' || strspn(at + 2, "0123456789abcdefABCDEF") < 4) return NULL;
    char digits[] = {at[2], at[3], at[4], at[5], '\0'};
    *unit = strtoul(digits, NULL, 16);
    return at + 6;
}

/* Write a character as UTF-8. NUL gets two bytes, so that it does not end the name. */
static inline void cog_put_utf8(unsigned long code, char **out) {
    static const unsigned char first[] = {0, 0xc0, 0xe0, 0xf0};
    int more = (code >= 0x80 || code == 0) + (code >= 0x800) + (code >= 0x10000);
    *(*out)++ = (char)(first[more] | code >> 6 * more);
    while (more--) *(*out)++ = (char)(0x80 | (code >> 6 * more & 0x3f));
}

static inline const char *cog_json_escape(const char *at, char **out) {
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    const char *letter = at[1] ? strchr(letters, at[1]) : NULL;
    if (letter) {
        *(*out)++ = meanings[letter - letters];
        return at + 2;
    }
    unsigned long code = 0, low = 0;
    if (!(at = cog_json_unit(at, &code))) return NULL;
    /* A character beyond 0xffff is a pair of units, from 0xd800 and 0xdc00 on, of ten bits each. */
    if ((code & 0xfc00) == 0xd800 && cog_json_unit(at, &low) && (low & 0xfc00) == 0xdc00) {
        code = 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff));
        at += 6;
    }
    cog_put_utf8(code, out);
    return at;
}

static inline const char *cog_json_string(const char *at, char **out) {
    for (at++; at && *at != '"';) {
        if ((unsigned char)*at < ' ') return NULL;
        if (*at == '\\') at = cog_json_escape(at, out);
        else *(*out)++ = *at++;
    }
    return at ? at + 1 : NULL;
}

/* A layer that is labelled with a number, such as 3 or -1.5, has its digits for a name. */
static inline const char *cog_json_number(const char *at, char **out) {
    const char *end = at + (*at == '-');
    size_t whole = strspn(end, "0123456789");
    if (whole == 0 || (whole > 1 && *end == '0')) return NULL;
    end += whole;
    size_t decimals = *end == '.' ? strspn(end + 1, "0123456789") : 0;
    if (decimals) end += 1 + decimals;
    while (at < end) *(*out)++ = *at++;
    return end;
}

static inline int cog_compare_layers(const void *one, const void *other) {
    return strcmp(((const cog_layer *)one)->name, ((const cog_layer *)other)->name);
}

/* Fill `layers`, sorted by name, and return whether `json` lists exactly `count` different names.
 * They are kept in `names`, which needs as much room as `json`. */
static inline int cog_parse_layers(const char *json, size_t count, cog_layer *layers, char *names) {
    const char *at = cog_json_space(json);
    for (size_t i = 0; i < count; i++) {
        if (*at != (i == 0 ? '[' : ',')) return 0;
        layers[i].name = names;
        layers[i].index = (int)i;
        at = cog_json_space(at + 1);
        at = *at == '"' ? cog_json_string(at, &names) : cog_json_number(at, &names);
        if (!at) return 0;
        *names++ = '\0';
        at = cog_json_space(at);
    }
    if (*at != ']' || *cog_json_space(at + 1)) return 0;
    qsort(layers, count, sizeof *layers, cog_compare_layers);
    for (size_t i = 1; i < count; i++)
        if (cog_compare_layers(&layers[i - 1], &layers[i]) == 0) return 0;
    return 1;
}

static inline int cog_find_layer(const cog_layer *layers, size_t count, const char *name) {
    cog_layer key = {name, 0};
    const void *found = bsearch(&key, layers, count, sizeof key, cog_compare_layers);
    return found ? ((const cog_layer *)found)->index : -1;
}

#endif
